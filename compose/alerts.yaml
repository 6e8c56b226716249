# Example alert rules. They take the label `job` to name one group.
groups:
  - name: lockstep
    rules:
      - alert: LockstepNoMajority
        # The best view counts: a replica that is cut off sees nobody, while the others may be serving.
        expr: max by (job) (sum by (job, instance) (lockstep_member_voting)) < max by (job) (lockstep_vote_threshold)
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: Too few replicas vote, so no request is served. Run "lockstep status".

      - alert: LockstepUnreachable
        expr: absent(lockstep_ready)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No sidecar can be scraped.

      - alert: LockstepCallInDoubt
        expr: max by (job) (lockstep_calls_in_doubt) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: A partner call may or may not have happened. Run "lockstep calls".

      - alert: LockstepNearlyFull
        expr: max by (job) (lockstep_open_bytes / lockstep_max_open_bytes) > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Open instances keep nearly maxOpenBytes, beyond which new ones are refused.

      - alert: LockstepInstanceSetAside
        expr: max by (job) (lockstep_instances_set_aside) > 0
        labels: { severity: critical }
        annotations:
          summary: An instance is not being run. Run "lockstep instances --show stuck".

      - alert: LockstepInstanceFaulted
        expr: max by (job) (increase(lockstep_instances_ended_total{how="faulted"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: An instance ended with a fault that its process did not catch. Run "lockstep instances --status faulted".

      - alert: LockstepStateDiffers
        expr: max by (job, member) (lockstep_member_state_differs) > 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: 'The state of {{ $labels.member }} differs from that of others. Run "lockstep events --severity critical".'

      - alert: LockstepStateRepaired
        # A repair can be over between two scrapes.
        expr: max by (job) (increase(lockstep_state_repairs_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: A member had a wrong state, and took a snapshot. Run "lockstep events --severity critical".

      - alert: LockstepStandbyNotReady
        expr: max by (job, member) (lockstep_standby_ready) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'The standby {{ $labels.member }} is down or behind, so the loss of the first site would lose more.'

      - alert: LockstepCallHeld
        expr: max by (job) (lockstep_calls_held) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A partner call failed and has no try left. Run "lockstep calls".

      - alert: LockstepReplicaNotVoting
        expr: max by (job, member) (lockstep_member_voting) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.member }} does not vote, so the group survives one failure fewer.'

      - alert: LockstepReplicaLagging
        expr: max by (job, member) (lockstep_member_lag_records) > 1000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.member }} does not keep up with the log.'

      - alert: LockstepLostVote
        expr: max by (job, member) (delta(lockstep_member_lost_votes[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.member }} was outvoted. Run "lockstep events --severity error".'

      - alert: LockstepLeaderFlapping
        expr: max by (job) (changes(lockstep_epoch[10m])) > 5
        labels: { severity: warning }
        annotations:
          summary: The leader keeps changing. Each takeover can leave calls in doubt.

      - alert: LockstepRefusingRequests
        expr: >-
          sum by (job) (rate(lockstep_requests_total{answer!~"reply|fault|accepted"}[5m]))
          / sum by (job) (rate(lockstep_requests_total[5m])) > 0.01
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: More than 1% of requests get a fault from Lockstep itself.

      - alert: LockstepSlowLog
        expr: histogram_quantile(0.99, sum by (job, le) (rate(lockstep_log_append_duration_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: ZooKeeper is slow to commit. Look at its disks and its network.

      - alert: LockstepPartnerDown
        expr: max by (job, partner, state) (lockstep_partner_state{state=~"down|unauthorized"}) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'The partner {{ $labels.partner }} is {{ $labels.state }}, and its calls wait. Run "lockstep partners".'
