-- Each decision of the search as a row, with the day of the event that it gives, if any.
--
-- Under confirmation timing, a confirmation after the period is no event. With imputation, an IDP that
-- is open at an early withdrawal is an event, and so is one confirmed too late for confirmation timing,
-- but never on the day of the previous event. Deaths and relapses that count as events join here.
CREATE OR REPLACE VIEW decisions AS
WITH listed AS (
    SELECT *, unnest(list_concat(
        steps,
        CASE WHEN measure = 'relapse' AND excluded IS NULL THEN list_transform(
            list_filter(relapses, lambda r: r >= 1 AND (r > period_end) IS NOT TRUE),
            lambda r: {day: r, decision: 'relapse'}
        ) END,
        CASE WHEN death_day = period_end AND excluded IS NULL
            AND (step.milestone IS NULL OR steps[-1].decision IS DISTINCT FROM 'confirmed')
            THEN [{day: death_day, decision: 'death'}]
        END
    )) AS this
    FROM searches
),
dated AS (
    SELECT
        *,
        threshold_from(this.reference, step) AS threshold,
        this.decision = 'confirmed' AND timing = 'confirmation'
            AND coalesce(this.confirmation_day > period_end, false) AS too_late,
        CASE WHEN impute_withdrawal AND this.day <= early_withdrawal_day
            THEN if(imputed_timing = 'onset', this.day, early_withdrawal_day)
        END AS imputed_day
    FROM listed
),
judged AS (
    SELECT
        *,
        CASE
            WHEN imputed_day IS NULL OR NOT (this.decision = 'open' OR too_late) THEN false
            ELSE timing = 'onset' OR len(list_filter(steps, lambda s:
                s.decision = 'confirmed' AND s.day < this.day AND s.confirmation_day >= imputed_day
            )) = 0
        END AS imputed,
        list_filter(visits, lambda v: v.day > this.day AND v.score < threshold)[1].day AS fall_day
    FROM dated
)
SELECT
    *,
    CASE
        WHEN imputed THEN imputed_day
        WHEN this.decision IN ('relapse', 'death') THEN this.day
        WHEN this.decision = 'confirmed' AND NOT too_late THEN if(timing = 'onset', this.day, this.confirmation_day)
    END AS event_day
FROM judged;

-- Every IDP with its fate. While one waits to be refuted, the visits after it are not IDPs of their own.
CREATE OR REPLACE VIEW idps AS
SELECT
    load_id, definition_id, subject_id, component,
    this.day AS onset_day,
    sign * this.score + 0 AS score,
    sign * this.reference + 0 AS reference,
    sign * threshold + 0 AS threshold,
    if(imputed, 'imputed', this.decision) AS fate,
    CASE this.decision WHEN 'confirmed' THEN this.confirmation_day WHEN 'refuted' THEN fall_day END AS decided_day,
    event_day,
    subject_no, component_no
FROM decisions
WHERE this.decision IN ('confirmed', 'refuted', 'open', 'lapsed')
QUALIFY this.decision <> 'refuted' OR 1 = row_number() OVER (
    PARTITION BY load_id, definition_id, component_no, subject_no, this.decision, fall_day ORDER BY this.day
);
