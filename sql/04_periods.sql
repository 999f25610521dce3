-- Baseline and period: where the search for events starts, and how far it goes.
--
-- The baseline is the one given, else the mean of the last two scores on or before day 1, unrounded.
-- The period ends at the end of blinding, or at withdrawal if that is earlier and censors.
CREATE OR REPLACE VIEW periods AS
WITH started AS (
    SELECT * REPLACE (
        CASE WHEN death = 'event' THEN least(
            death_day,
            if(measure = 'edss', list_filter(visits, lambda v: v.score = 10 AND v.day > 1)[1].day, NULL)
        ) END AS death_day
    ),
        coalesce(
            given_baseline,
            round(list_avg(list_transform(list_filter(visits, lambda v: v.day <= 1)[-2:], lambda v: v.score)), 9)
        ) AS baseline
    FROM histories
)
SELECT
    * EXCLUDE (given_baseline),
    least(
        blinded_end_day, if(after_withdrawal = 'censor', withdrawal_day, NULL), death_day, cutoff_day
    ) AS period_end,
    -- Only a withdrawal strictly before the end of blinding can lead to imputation.
    CASE
        WHEN withdrawal_day < least(blinded_end_day, death_day, withdrawal_day + 1) THEN withdrawal_day
    END AS early_withdrawal_day,
    CASE
        WHEN cutoff_day < 1 THEN 'randomised after the cut-off'
        WHEN measure = 'relapse' THEN NULL
        WHEN baseline IS NULL THEN 'no baseline score'
        WHEN baseline >= step.milestone THEN 'at the milestone at baseline'
    END AS excluded
FROM started;

CREATE OR REPLACE VIEW baselines AS
SELECT
    load_id, definition_id, component, subject_id,
    if(measure = 'relapse', NULL, sign * baseline + 0) AS baseline, period_end, excluded
FROM periods;

-- Baseline EDSS as a covariate, for definitions of any measure.
CREATE OR REPLACE VIEW baseline_edss AS
SELECT load_id, subject_no, coalesce(subjects.baseline_edss, list_avg(last_scores)) AS baseline_edss
FROM subjects
LEFT JOIN (
    SELECT load_id, subject_no, arg_max(value, day, 2) AS last_scores
    FROM assessments
    WHERE measure = 'edss' AND day <= 1
    GROUP BY load_id, subject_no
) USING (load_id, subject_no);
