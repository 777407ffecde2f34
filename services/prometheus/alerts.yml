groups:
  - name: sdstream
    rules:
      # The daemon has already waited for its on-delay. Silence has one alert for all streams, below.
      - alert: SdstreamAlarm
        expr: sdstream_alarm{cause!="silent"} == 1
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ $labels.stream }}
            {{ if eq $labels.cause "sensor" }}has a failed sensor
            {{- else if eq $labels.cause "class" }}shows the fault {{ $labels.label }}
            {{- else }}does not look as it usually does{{ end }}.

      - alert: SdstreamDown
        expr: up{job="sdstream"} == 0 or sdstream_gateway_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The gateway or the dashboard does not answer.

      - alert: SdstreamNoWorker
        expr: sdstream_workers == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No worker is connected, so windows are not classified.

      - alert: SdstreamNoTrainer
        expr: sdstream_trainer_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The trainer is away, so labels are not learnt from.

      # Ten minutes give retraining the time to mend it.
      - alert: SdstreamAccuracyLow
        expr: sdstream_accuracy_ratio{scope="rolling"} < 0.7 and sdstream_scored_labels{scope="rolling"} >= 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Rolling accuracy{{ with $labels.kind }} of the kind {{ . }}{{ end }} has been under 70% for ten minutes.

      - alert: SdstreamDrift
        expr: increase(sdstream_drifts_total[15m]) > 0
        labels: {severity: info}
        annotations:
          summary: The model{{ with $labels.kind }} of the kind {{ . }}{{ end }} drifted within the last 15 minutes.

      # A stream that is muted, or whose pauses were called normal, has no alarm.
      - alert: SdstreamStreamSilent
        expr: count without (stream, cause, label, kind) (sdstream_alarm{cause="silent"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A stream has fallen silent. The Fleet view names it.

      - alert: SdstreamDiskLow
        expr: sdstream_disk_free_bytes < 1e9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Less than 1 GB is left on the disk of the journal.

      - alert: SdstreamDiskFull
        expr: sdstream_disk_full == 1
        labels: {severity: critical}
        annotations:
          summary: The disk is full, so requests are refused.
