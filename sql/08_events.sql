-- Events: the decisions that have an event day, labelled by their relation to relapses, and weighted.
--
-- Relapse-associated worsening (RAW) has its onset within raw_days after a relapse. Progression
-- independent of relapse activity (PIRA) is not RAW, has no relapse in the windows around its onset,
-- and has some confirming visit with none in the windows around that. An imputed event is judged by its
-- onset alone. A weight counts the whole steps from the old reference to the new one.
CREATE OR REPLACE VIEW component_events AS
WITH labelled AS (
    SELECT
        *,
        CASE
            WHEN this.decision IN ('relapse', 'death') THEN this.decision
            WHEN NOT has_relapses OR direction = 'improvement' THEN NULL
            WHEN len(relapses) = 0 THEN 'pira'
            WHEN relapse_within(relapses, this.day - raw_days, this.day) THEN 'raw'
            WHEN relapse_within(relapses, this.day - pira_before_onset, this.day + pira_after_onset) THEN 'other'
            WHEN pira_from_reference AND relapse_within(
                relapses,
                coalesce(list_max(list_transform(steps, lambda s: CASE
                    WHEN s.day >= this.day OR s.decision NOT IN ('confirmed', 'roved', 'rebaselined') THEN NULL
                    WHEN s.decision = 'confirmed' AND next_reference = 'confirmation' THEN s.confirmation_day
                    ELSE s.day
                END)), 1),
                this.day
            ) THEN 'other'
            WHEN imputed OR 0 < len(list_filter(confirmers, lambda c:
                c.day - this.day BETWEEN soonest AND latest AND (c.day >= fall_day) IS NOT TRUE
                AND NOT relapse_within(
                    relapses,
                    least(c.day - pira_before_confirmation, if(pira_to_confirmation, this.day, NULL)),
                    c.day + pira_after_confirmation
                )
            )) THEN 'pira'
            ELSE 'other'
        END AS kind,
        if(this.decision = 'open', this.score, this.new_reference) AS reached
    FROM decisions
    WHERE event_day IS NOT NULL
)
SELECT
    load_id, definition_id, component_no, subject_no, subject_id, component, measure, event_day, kind, imputed,
    this.day AS onset_day,
    if(imputed, NULL, this.confirmation_day) AS confirmation_day,
    sign * this.reference + 0 AS reference,
    if(this.reference IS NULL, NULL, sign * threshold + 0) AS threshold,
    sign * this.score + 0 AS score,
    CASE WHEN weighted AND reached IS NOT NULL THEN list_reduce(
        list_transform(range(200), lambda i: {next: NULL::DOUBLE, steps: 0}),
        lambda climb, _: if(
            climb.next <= reached, {next: threshold_from(climb.next, step), steps: climb.steps + 1}, climb
        ),
        {next: threshold, steps: 0}
    ).steps ELSE 1 END AS weight
FROM labelled
WHERE wanted_kind IN ('any', kind) OR kind = 'death';

-- Components on one day are one event. It names them all, and shows the details of the first.
CREATE OR REPLACE VIEW events AS
WITH sourced AS (
    SELECT e.*, name AS source_file, source_row
    FROM component_events AS e
    LEFT JOIN (
        SELECT load_id, subject_no, measure, day AS onset_day, file_no, source_row FROM visit_scores
        UNION ALL
        SELECT load_id, subject_no, 'relapse', day, file_no, source_row FROM relapses
    ) USING (load_id, subject_no, measure, onset_day)
    LEFT JOIN load_files USING (load_id, file_no)
),
merged AS (
    SELECT
        *,
        dense_rank() OVER in_order AS number,
        lag(event_day) OVER (in_order_of_detail) IS DISTINCT FROM event_day AS is_first,
        list(if(kind = 'death', kind, component)) OVER same_day AS names,
        max(weight) OVER same_day AS largest_weight
    FROM sourced
    WINDOW
        in_order AS (PARTITION BY load_id, definition_id, subject_no ORDER BY event_day),
        in_order_of_detail AS (
            PARTITION BY load_id, definition_id, subject_no ORDER BY event_day, score IS NULL, component_no
        ),
        same_day AS (in_order RANGE BETWEEN CURRENT ROW AND CURRENT ROW)
)
SELECT
    load_id, definition_id, subject_id, number, event_day::DOUBLE AS event_day, onset_day, confirmation_day,
    reference, imputed, threshold, score, kind, largest_weight AS weight,
    if(len(names) = 1, names[1], array_to_string(list_sort(list_distinct(names)), '+')) AS components,
    source_file, source_row, subject_no
FROM merged
WHERE is_first
UNION ALL BY NAME
-- Ready-made intervals give the same events under every definition.
SELECT
    load_id, definition_id, subject_id, stop AS event_day, false AS imputed, 1 AS weight,
    row_number() OVER (PARTITION BY load_id, definition_id, subject_no ORDER BY stop) AS number,
    name AS source_file, source_row, subject_no
FROM intervals
JOIN (SELECT load_id, subject_no, subject_id FROM subjects) USING (load_id, subject_no)
JOIN load_files USING (load_id, file_no)
CROSS JOIN (SELECT DISTINCT definition_id FROM definitions)
WHERE event;
