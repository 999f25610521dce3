-- The search: one pass over a subject's visits that carries the reference and records what it decides.
--
-- A visit at or above the threshold is an initial disability progression (IDP). Once confirmed, it
-- moves the reference. A roving reference also moves down to a lower score that has held.
-- Re-baselining moves it to the first score clear of a relapse, but never below where it stood before
-- that relapse: the "settled" reference.
CREATE OR REPLACE MACRO decided(before, visit, decision, reference, step, settles, resume_day) AS {
    day: visit.day,
    decision: decision,
    reference: reference,
    threshold: threshold_from(reference, step),
    settled: if(settles, reference, before.settled),
    settled_day: if(settles, visit.day, before.settled_day),
    resume_day: resume_day
};

CREATE OR REPLACE VIEW searches AS
WITH prepared AS (
    SELECT *, 'confirmation' IN (timing, next_reference) AS resumes_at_confirmation, 2147483647 AS never
    FROM candidates
),
searched AS (
    SELECT *, CASE WHEN len(candidates) > 0 THEN list_reduce(
        candidates,
        lambda search, visit: {
            now: CASE
                WHEN visit.day < search.now.resume_day THEN search.now
                WHEN visit.since_relapse > relapse_window_days
                    AND visit.day - visit.since_relapse > search.now.settled_day
                    -- A relapse-associated worsening that stands is counted, not absorbed.
                    AND NOT (visit.since_relapse <= raw_days AND visit.lowest >= search.now.threshold
                        AND (visit.confirmation_day IS NOT NULL OR last_day <= visit.day + latest))
                    THEN decided(search.now, visit, 'rebaselined', greatest(visit.score, search.now.settled),
                        step, true, 1)
                WHEN visit.has_held AND visit.score < search.now.reference
                    THEN decided(search.now, visit, 'roved', visit.score,
                        step, (visit.since_relapse <= relapse_window_days) IS NOT TRUE, 1)
                WHEN visit.score < search.now.threshold THEN search.now
                WHEN visit.lowest < search.now.threshold
                    THEN struct_update(search.now, day := visit.day, decision := 'refuted')
                WHEN visit.confirmation_day IS NOT NULL
                    THEN decided(search.now, visit, 'confirmed', visit.next_score,
                        step, (visit.since_relapse <= relapse_window_days) IS NOT TRUE,
                        CASE
                            WHEN step.milestone IS NOT NULL THEN never
                            WHEN resumes_at_confirmation THEN visit.confirmation_day
                            ELSE 1
                        END)
                -- The data go on, but no visit in the tolerated window can confirm.
                WHEN last_day > visit.day + latest
                    THEN struct_update(search.now, day := visit.day, decision := 'lapsed')
                ELSE struct_update(search.now, day := visit.day, decision := 'open', resume_day := never)
            END,
            -- Kept out of the CASE, where DuckDB would copy the list once for each branch.
            trail: list_append(
                search.trail, {day: search.now.day, decision: search.now.decision, reference: search.now.reference}
            )
        },
        {
            now: {
                day: 1, decision: 'baseline', reference: baseline, threshold: first_threshold,
                settled: baseline, settled_day: 1, resume_day: 1
            },
            trail: []::STRUCT(day INTEGER, decision VARCHAR, reference DOUBLE)[]
        }
    ) END AS search
    FROM prepared
),
-- trail[i] is the state before the i-th candidate, and trail[i + 1] the state after it.
trailed AS (
    SELECT * EXCLUDE (search), list_append(
        search.trail, {day: search.now.day, decision: search.now.decision, reference: search.now.reference}
    ) AS trail
    FROM searched
)
SELECT
    * EXCLUDE (candidates, trail, resumes_at_confirmation, never),
    list_filter(
        list_transform(candidates, lambda visit, i: {
            day: visit.day,
            decision: CASE WHEN trail[i + 1].day = visit.day THEN trail[i + 1].decision END,
            score: visit.score,
            confirmation_day: visit.confirmation_day,
            reference: trail[i].reference,
            new_reference: trail[i + 1].reference
        }),
        lambda visit: visit.decision IS NOT NULL
    ) AS steps
FROM trailed;
