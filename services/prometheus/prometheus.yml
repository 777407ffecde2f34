# Use this file as it is, or copy its entries into your own.
rule_files:
  - alerts.yml

scrape_configs:
  - job_name: sdstream # alerts.yml relies on this name
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:8080"] # the `http` setting of each daemon
      # - targets: ["127.0.0.1:8081"] # a second daemon, whose alarms join the first one's
    # Where the dashboard has a token:
    # authorization:
    #   credentials_file: /etc/prometheus/sdstream-token
