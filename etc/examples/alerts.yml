# Prometheus alerting rules for the aggregator's /metrics. docs/notices.md says what they assume.
groups:
  - name: bistro-fleet
    rules:
      - alert: BistroAggregatorDown
        expr: absent(bistro_reports_total)
        for: 5m
        annotations:
          summary: No aggregator is being scraped. Agents work on without it.
      - alert: BistroHostsSilent
        expr: bistro_hosts{state=~"stale|missing"} > 0
        for: 10m
        annotations:
          summary: "{{ $value }} hosts are {{ $labels.state }}; see `bistroctl hosts --state {{ $labels.state }}`."
      - alert: BistroHostErrors
        expr: bistro_hosts_with_errors > 0
        for: 10m
        annotations:
          summary: "{{ $value }} hosts have a broken config, node source or disk; see `bistroctl hosts --only errors`."
      - alert: BistroDuplicateNames
        expr: bistro_hosts_duplicated > 0
        for: 5m
        annotations:
          summary: Two agents share a name; see `bistroctl hosts --only duplicated`.
      - alert: BistroJobInvalid
        expr: bistro_job_hosts{condition="invalid"} > 0
        for: 10m
        annotations:
          summary: "{{ $labels.bistro_job }} is invalid on {{ $value }} hosts; see `bistroctl status`."
      - alert: BistroTasksFailing
        expr: bistro_tasks{state="failed"} > 0
        annotations:
          summary: "Tasks of {{ $labels.bistro_job }} have failed for good; see `bistroctl failures`."
      - alert: BistroPeriodsMissed
        expr: bistro_troubled_tasks{trouble="missed"} > 0
        annotations:
          summary: "{{ $value }} tasks of {{ $labels.bistro_job }} have missed a period, and not succeeded since; see `bistroctl failures`."
      - alert: BistroLastSuccessOld
        # Only for jobs whose next time has never been more than 26 hours away.
        expr: |
          time() - bistro_job_oldest_success_timestamp_seconds > 26 * 3600
          and max_over_time((bistro_job_next_timestamp_seconds - time())[8d:30m]) <= 26 * 3600
        annotations:
          summary: "A task of {{ $labels.bistro_job }} has had no success for 26 hours; see `bistroctl history`."
      - alert: BistroNeverSucceeded
        # While this is so, the job has no oldest success for the rule above to see.
        expr: |
          bistro_job_tasks_never_succeeded > 0
          and max_over_time((bistro_job_next_timestamp_seconds - time())[8d:30m]) <= 26 * 3600
        for: 26h
        annotations:
          summary: "{{ $value }} tasks of {{ $labels.bistro_job }} have never succeeded; see `bistroctl history`."
      - alert: BistroTasksStuck
        expr: bistro_troubled_tasks{trouble="stuck"} > 0
        for: 5m
        annotations:
          summary: "Tasks of {{ $labels.bistro_job }} have survived KILL, and keep their resources."
      - alert: BistroJobThrottled
        # Leave out the throttles that hold for as long as a host is not the primary.
        expr: bistro_job_throttled_hosts{throttle!~"standby|replica"} > 0
        for: 2h
        annotations:
          summary: "{{ $labels.bistro_job }} has been held by {{ $labels.throttle }} on some host for two hours; see `bistroctl job`."
      - alert: BistroJobStalled
        # Tasks that wait under a hold are not stalled, since the hold says why.
        expr: |
          changes(bistro_job_progress[15m]) == 0 and (
            (sum without (state) (bistro_tasks{state=~"running|backoff"}) > 0
              unless ignoring (kind) bistro_job_holds{kind=~"paused|disabled|window"})
            or (sum without (state) (bistro_tasks{state="waiting"}) > 0
              unless ignoring (kind) bistro_job_holds))
        for: 6h
        annotations:
          summary: "{{ $labels.bistro_job }} has made no progress for six hours; see `bistroctl job`."
      - alert: BistroReportsDropped
        expr: rate(bistro_reports_total{result="dropped"}[10m]) > 0
        for: 10m
        annotations:
          summary: The aggregator is dropping reports, perhaps for a wrong key; see `bistroctl status`.
      - alert: BistroAggregatorCannotSave
        expr: bistro_store_failing > 0
        for: 5m
        annotations:
          summary: The aggregator cannot write its database.
      - alert: BistroNoticesFailing
        expr: bistro_notify_failing > 0
        for: 15m
        annotations:
          summary: The notify command is failing, so notices are waiting; see `bistroctl status`.
