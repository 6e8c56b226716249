global:
  scrape_interval: 15s

rule_files:
  - alerts.yaml

scrape_configs:
  - job_name: lockstep
    authorization:
      credentials_file: /run/secrets/admin-token
    static_configs:
      - targets: ['replica1:8100', 'replica2:8100', 'replica3:8100']
