global:
  scrape_interval: 1s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: dsadmm
    # Docker's DNS answers a service's name with the address of every running replica.
    dns_sd_configs:
      - names: [peer]
        type: A
        port: 9470
        refresh_interval: 5s
