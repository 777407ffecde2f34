# Run with: promtool test rules alerts.test.yml
# Each alert is first quiet, and then fires. A value stands for a minute.
rule_files: [alerts.yml]

tests:
  - name: each machine's alarm is an alert of its own, for as long as it is open
    interval: 1m
    input_series:
      - series: sdstream_alarm{job="sdstream", stream="pump-1", cause="unusual"}
        values: _x5 1x4 stale
      - series: sdstream_alarm{job="sdstream", stream="pump-2", cause="class", label="rub"}
        values: _x5 1x4 stale
      - series: sdstream_alarm{job="sdstream", stream="pump-3", cause="sensor"}
        values: _x5 1x4 stale
      - series: sdstream_alarm{job="sdstream", stream="pump-4", cause="silent"}
        values: 1x20
    alert_rule_test:
      - {alertname: SdstreamAlarm, eval_time: 4m, exp_alerts: []}
      - alertname: SdstreamAlarm
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: sdstream, severity: critical, stream: pump-1, cause: unusual}
            exp_annotations:
              summary: pump-1 does not look as it usually does.
          - exp_labels: {job: sdstream, severity: critical, stream: pump-2, cause: class, label: rub}
            exp_annotations:
              summary: pump-2 shows the fault rub.
          - exp_labels: {job: sdstream, severity: critical, stream: pump-3, cause: sensor}
            exp_annotations:
              summary: pump-3 has a failed sensor.
      - {alertname: SdstreamAlarm, eval_time: 11m, exp_alerts: []}

  - name: a gateway that goes away
    interval: 1m
    input_series:
      - series: sdstream_gateway_up{job="sdstream"}
        values: 1x9 0x20
    alert_rule_test:
      - {alertname: SdstreamDown, eval_time: 9m, exp_alerts: []}
      - alertname: SdstreamDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: sdstream, severity: critical}
            exp_annotations:
              summary: The gateway or the dashboard does not answer.

  - name: a dashboard that cannot be scraped
    interval: 1m
    input_series:
      - series: up{job="sdstream"}
        values: 1x9 0x20
    alert_rule_test:
      - {alertname: SdstreamDown, eval_time: 9m, exp_alerts: []}
      - alertname: SdstreamDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: sdstream, severity: critical}
            exp_annotations:
              summary: The gateway or the dashboard does not answer.

  - name: the last worker goes
    interval: 1m
    input_series:
      - series: sdstream_workers{job="sdstream"}
        values: 2x4 1x4 0x20
    alert_rule_test:
      - {alertname: SdstreamNoWorker, eval_time: 9m, exp_alerts: []}
      - alertname: SdstreamNoWorker
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: sdstream, severity: critical}
            exp_annotations:
              summary: No worker is connected, so windows are not classified.

  - name: the trainer restarts, and later stays away
    interval: 1m
    input_series:
      - series: sdstream_trainer_up{job="sdstream"}
        values: 1x4 0 0 1x2 0x20
    alert_rule_test:
      - {alertname: SdstreamNoTrainer, eval_time: 6m, exp_alerts: []}
      - alertname: SdstreamNoTrainer
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: sdstream, severity: warning}
            exp_annotations:
              summary: The trainer is away, so labels are not learnt from.

  - name: accuracy is low on too few labels, then on enough
    interval: 1m
    input_series:
      - series: sdstream_accuracy_ratio{job="sdstream", scope="rolling"}
        values: 0.5x40
      - series: sdstream_scored_labels{job="sdstream", scope="rolling"}
        values: 4x14 200x25
    alert_rule_test:
      - {alertname: SdstreamAccuracyLow, eval_time: 14m, exp_alerts: []}
      - alertname: SdstreamAccuracyLow
        eval_time: 26m
        exp_alerts:
          - exp_labels: {job: sdstream, severity: warning, scope: rolling}
            exp_annotations:
              summary: Rolling accuracy has been under 70% for ten minutes.

  - name: an old drift is quiet, a new one is not
    interval: 1m
    input_series:
      - series: sdstream_drifts_total{job="sdstream"}
        values: 3x19 4x10
    alert_rule_test:
      - {alertname: SdstreamDrift, eval_time: 19m, exp_alerts: []}
      - alertname: SdstreamDrift
        eval_time: 21m
        exp_alerts:
          - exp_labels: {job: sdstream, severity: info}
            exp_annotations:
              summary: The model drifted within the last 15 minutes.

  - name: one of several kinds drifts
    interval: 1m
    input_series:
      - series: sdstream_drifts_total{job="sdstream", kind="pump"}
        values: 0x5 1x5
      - series: sdstream_drifts_total{job="sdstream", kind="room"}
        values: 0x11
    alert_rule_test:
      - alertname: SdstreamDrift
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: sdstream, severity: info, kind: pump}
            exp_annotations:
              summary: The model of the kind pump drifted within the last 15 minutes.

  - name: two streams fall silent, which is one alert
    interval: 1m
    input_series:
      - series: sdstream_alarm{job="sdstream", stream="pump-1", cause="silent"}
        values: _x10 1x20
      - series: sdstream_alarm{job="sdstream", stream="room-1", cause="silent", kind="room"}
        values: _x10 1x20
      - series: sdstream_alarm{job="sdstream", stream="pump-3", cause="unusual"}
        values: 1x30
    alert_rule_test:
      - {alertname: SdstreamStreamSilent, eval_time: 12m, exp_alerts: []}
      - alertname: SdstreamStreamSilent
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: sdstream, severity: warning}
            exp_annotations:
              summary: A stream has fallen silent. The Fleet view names it.

  - name: the disk fills
    interval: 1m
    input_series:
      - series: sdstream_disk_free_bytes{job="sdstream"}
        values: 5e9x9 5e8x20
    alert_rule_test:
      - {alertname: SdstreamDiskLow, eval_time: 9m, exp_alerts: []}
      - alertname: SdstreamDiskLow
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: sdstream, severity: warning}
            exp_annotations:
              summary: Less than 1 GB is left on the disk of the journal.

  - name: the disk is full
    interval: 1m
    input_series:
      - series: sdstream_disk_full{job="sdstream"}
        values: 0x9 1x20
    alert_rule_test:
      - {alertname: SdstreamDiskFull, eval_time: 9m, exp_alerts: []}
      - alertname: SdstreamDiskFull
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: sdstream, severity: critical}
            exp_annotations:
              summary: The disk is full, so requests are refused.
