-- A subject's history under one rule: visits and relapses in order, up to the data cut-off.
CREATE OR REPLACE VIEW histories AS
WITH visit_lists AS (
    SELECT
        load_id, definition_id, component_no, subject_no,
        list_sort(list({day: day, score: sign * score, scheduled: scheduled})) AS visits
    FROM visit_scores
    -- Relapses have no scores; EDSS visits show how long the subject was seen.
    JOIN rules ON visit_scores.measure = replace(rules.measure, 'relapse', 'edss')
    GROUP BY load_id, definition_id, component_no, subject_no
),
relapse_lists AS (
    SELECT load_id, subject_no, list_sort(list(calendar_day(day))) AS relapses
    FROM relapses
    GROUP BY load_id, subject_no
),
whole AS (
    SELECT
        load_id, subject_no, subject_id, arm, rules.*, has_relapses,
        blinded_end_day, withdrawal_day, death_day,
        sign * CASE measure
            WHEN 'edss' THEN baseline_edss
            WHEN 't25fw' THEN baseline_t25fw
            WHEN 'nhpt' THEN baseline_nhpt
            WHEN 'sdmt' THEN baseline_sdmt
        END AS given_baseline,
        (cutoff_date - day1_date + 1)::INTEGER AS cutoff_day,
        coalesce(visits, []) AS visits,
        coalesce(relapses, []) AS relapses
    FROM subjects
    JOIN (SELECT load_id, has_relapses FROM loads WHERE kind = 'visits') USING (load_id)
    CROSS JOIN rules
    LEFT JOIN visit_lists USING (load_id, definition_id, component_no, subject_no)
    LEFT JOIN relapse_lists USING (load_id, subject_no)
)
SELECT * REPLACE (
    if(cutoff_day IS NULL, visits, list_filter(visits, lambda v: v.day <= cutoff_day)) AS visits,
    if(cutoff_day IS NULL, relapses, list_filter(relapses, lambda r: r <= cutoff_day)) AS relapses,
    if(withdrawal_day > cutoff_day, NULL, withdrawal_day) AS withdrawal_day,
    if(death_day > cutoff_day, NULL, death_day) AS death_day
)
FROM whole;

CREATE OR REPLACE MACRO relapse_within(relapses, first_day, last_day) AS
CASE
    WHEN len(relapses) = 0 THEN false
    ELSE len(list_filter(relapses, lambda onset: onset BETWEEN first_day AND last_day)) > 0
END;
