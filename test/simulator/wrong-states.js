/**
 * Ways in which one replica's state goes wrong. Neither touches an instance, so every guarantee must hold while the
 * difference is found and repaired.
 */
export const STATE_FAULTS = {
  /** Its fold of the next record counts one thing too many. */
  misfold(world, machine) {
    world.wrongStates.add(machine.id);
    void world.ensemble.nextCommit().then(() => (machine.replica.state.group.members[0].lostVotes += 1));
  },
  /** A row that no later record reads vanishes while the sidecar is down. */
  loseRow(world, machine, downMs) {
    world.wrongStates.add(machine.id);
    machine.crash({ downMs });
    const [id] = [...machine.disk.rows].find(([, { table }]) => table === 'event') ?? [];
    machine.disk.rows.delete(id);
  },
};
