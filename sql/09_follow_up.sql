-- Follow-up ends at the last visit inside the period, or at the last event if that is later, and on
-- day 1 at least. Relapses are reported between visits too, so theirs runs to the end of the period.
CREATE OR REPLACE VIEW component_follow_up AS
SELECT
    load_id, definition_id, component_no, subject_no, subject_id, arm, component, excluded,
    if(measure = 'relapse', NULL, sign * baseline + 0) AS baseline,
    CASE WHEN excluded IS NULL THEN greatest(
        1,
        list_filter(visits, lambda v: (v.day > period_end) IS NOT TRUE)[-1].day,
        if(measure = 'relapse' AND (blinded_end_day IS NOT NULL OR period_end = withdrawal_day), period_end, NULL),
        last_event_day
    ) END AS follow_up_end
FROM searches
LEFT JOIN (
    SELECT load_id, definition_id, component_no, subject_no, max(event_day) AS last_event_day
    FROM component_events
    GROUP BY load_id, definition_id, component_no, subject_no
) USING (load_id, definition_id, component_no, subject_no);

-- A composite follows a subject as long as any component does, and excludes one only if all do.
CREATE OR REPLACE VIEW follow_up AS
SELECT
    load_id, definition_id, subject_id, arm,
    arg_min_null(baseline, component_no) AS baseline,
    max(follow_up_end)::DOUBLE AS follow_up_end,
    CASE WHEN max(follow_up_end) IS NULL THEN arg_min(excluded, component_no) END AS excluded,
    subject_no
FROM component_follow_up
GROUP BY load_id, definition_id, subject_no, subject_id, arm
UNION ALL
SELECT
    load_id, definition_id, subject_id, arm, baseline_edss, max(stop),
    CASE WHEN max(stop) IS NULL THEN 'no time at risk' END, subject_no
FROM subjects
JOIN (SELECT load_id FROM loads WHERE kind = 'events') USING (load_id)
CROSS JOIN (SELECT DISTINCT definition_id FROM definitions)
LEFT JOIN intervals USING (load_id, subject_no)
GROUP BY load_id, definition_id, subject_no, subject_id, arm, baseline_edss;
