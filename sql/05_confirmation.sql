-- Confirmation: what the visits after a worsening say about it, whatever the reference is.
--
-- The confirming visit is the first later one that is scheduled, far enough away, and not in the
-- window after a relapse's onset. It may lie after the period. The worsening stands if no score up to
-- that visit, or within sustained_days, is below the threshold, so the lowest of them decides.
CREATE OR REPLACE MACRO lowest_score(visits, first_day, last_day) AS
list_min(list_transform(visits, lambda v: CASE WHEN v.day BETWEEN first_day AND last_day THEN v.score END));

-- How long an unbroken run of this visit's score has lasted, among the visits after day 1.
CREATE OR REPLACE MACRO days_held(visit, visits) AS
visit.day - list_reduce(
    list_filter(visits, lambda v: v.day > 1 AND v.day <= visit.day),
    lambda run_start, v: if(v.score = run_start.score, run_start, v)
).day;

CREATE OR REPLACE VIEW candidates AS
WITH windows AS (
    SELECT
        *,
        threshold_from(baseline, step) AS first_threshold,
        greatest(confirmation_days - early_days, 1) AS soonest,
        coalesce(confirmation_days + late_days, 1000000) AS latest,
        visits[-1].day AS last_day,
        list_filter(visits, lambda v:
            v.scheduled AND NOT relapse_within(relapses, v.day - relapse_window_days, v.day)
        ) AS confirmers
    FROM periods
),
searched AS (
    SELECT
        *,
        list_transform(
            list_filter(visits, lambda v:
                v.day > 1 AND (v.day > period_end) IS NOT TRUE AND excluded IS NULL AND measure <> 'relapse'
                -- A reference that moves only with events never brings the threshold down.
                AND (v.score >= first_threshold OR roving OR rebaseline_after_relapse)
            ),
            lambda onset: {
                day: onset.day,
                score: onset.score,
                confirming: list_filter(confirmers, lambda v: v.day - onset.day BETWEEN soonest AND latest)[1]
            }
        ) AS onsets
    FROM windows
),
judged AS (
    SELECT
        * EXCLUDE (onsets),
        list_transform(onsets, lambda onset: {
            day: onset.day,
            score: onset.score,
            confirmation_day: onset.confirming.day,
            lowest: lowest_score(
                visits, onset.day,
                greatest(coalesce(onset.confirming.day, onset.day + latest), onset.day + sustained_days)
            ),
            next_score: CASE
                WHEN next_reference = 'onset' OR onset.confirming.day IS NULL THEN onset.score
                WHEN next_reference = 'confirmation' THEN onset.confirming.score
                ELSE lowest_score(visits, onset.day, onset.confirming.day)
            END,
            has_held: CASE WHEN roving THEN days_held(onset, visits) >= roving_days END,
            since_relapse: CASE
                WHEN rebaseline_after_relapse THEN onset.day - list_filter(relapses, lambda r: r <= onset.day)[-1]
            END
        }) AS candidates
    FROM searched
)
FROM judged;
