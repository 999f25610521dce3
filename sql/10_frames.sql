-- The frames that models are fitted to, in the layout of the thesis's appendix.
--
-- Counting process: intervals (TSTART, TSTOP] from 0, with no empty last one. EVENT holds the event's
-- weight, which is 1 unless the definition is weighted. SEVENT is the number of the event at risk.
CREATE OR REPLACE VIEW frame_counting AS
WITH ends AS (
    SELECT load_id, definition_id, subject_no, stop, max(weight) AS weight
    FROM (
        SELECT load_id, definition_id, subject_no, event_day AS stop, weight FROM events
        UNION ALL
        SELECT load_id, definition_id, subject_no, follow_up_end, 0 FROM follow_up WHERE excluded IS NULL
    )
    JOIN (SELECT load_id FROM loads WHERE kind = 'visits') USING (load_id)
    GROUP BY load_id, definition_id, subject_no, stop
),
spans AS (
    SELECT *, lag(stop, 1, 0) OVER (PARTITION BY load_id, definition_id, subject_no ORDER BY stop) AS start
    FROM ends
    UNION ALL BY NAME
    SELECT load_id, definition_id, subject_no, start, stop, event::INTEGER AS weight
    FROM intervals CROSS JOIN (SELECT DISTINCT definition_id FROM definitions)
)
SELECT
    load_id, definition_id,
    subject_id AS USUBJID,
    if(kind = 'events', 'EVENT', upper(name)) AS PARAMCD,
    start AS TSTART,
    stop AS TSTOP,
    stop - start AS TGAP,
    weight AS EVENT,
    1 + count(*) FILTER (weight > 0) OVER earlier AS SEVENT,
    coalesce(sum(weight) OVER earlier, 0)::INTEGER AS CUMEVENT,
    sum(weight) OVER (PARTITION BY load_id, definition_id, subject_no)::INTEGER AS NEVENTS,
    arm AS ARMCD,
    subject_no
FROM spans
JOIN subjects USING (load_id, subject_no)
JOIN (SELECT load_id, kind FROM loads) USING (load_id)
JOIN (SELECT DISTINCT definition_id, name FROM definitions) USING (definition_id)
WINDOW earlier AS (
    PARTITION BY load_id, definition_id, subject_no ORDER BY stop ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
);

CREATE OR REPLACE VIEW frame_first AS
SELECT * REPLACE (least(EVENT, 1) AS EVENT) FROM frame_counting WHERE SEVENT = 1;

CREATE OR REPLACE VIEW frame_counts AS
SELECT load_id, definition_id, USUBJID, PARAMCD, sum(EVENT)::INTEGER AS COUNT, sum(TGAP) AS EXPTIME, ARMCD, subject_no
FROM frame_counting
GROUP BY load_id, definition_id, subject_no, USUBJID, PARAMCD, ARMCD;

-- K rows a subject: the time to the k-th event, or to the end of follow-up. K is the variable
-- max_events, else the most events that a subject has.
CREATE OR REPLACE VIEW frame_marginal AS
WITH times AS (
    SELECT
        load_id, definition_id, subject_no, USUBJID, PARAMCD, ARMCD,
        min(TSTART) AS TSTART,
        max(TSTOP) AS follow_up_end,
        list(TSTOP ORDER BY TSTOP) FILTER (EVENT > 0) AS event_times,
        max(count(*) FILTER (EVENT > 0)) OVER (PARTITION BY load_id, definition_id) AS most_events
    FROM frame_counting
    GROUP BY load_id, definition_id, subject_no, USUBJID, PARAMCD, ARMCD
),
numbered AS (
    SELECT *, unnest(generate_series(1, coalesce(getvariable('max_events'), greatest(most_events, 1)))) AS SEVENT
    FROM times
)
SELECT
    load_id, definition_id, USUBJID, PARAMCD, TSTART,
    coalesce(event_times[SEVENT], follow_up_end) AS TSTOP,
    (event_times[SEVENT] IS NOT NULL)::INTEGER AS EVENT,
    SEVENT, ARMCD, subject_no
FROM numbered;

-- For multitype models: each component's own counting process, with its own follow-up.
CREATE OR REPLACE VIEW frame_multitype AS
WITH ends AS (
    SELECT load_id, definition_id, component_no, subject_no, component, stop, max(weight) AS weight
    FROM (
        SELECT load_id, definition_id, component_no, subject_no, component, event_day AS stop, weight
        FROM component_events
        UNION ALL
        SELECT load_id, definition_id, component_no, subject_no, component, follow_up_end, 0
        FROM component_follow_up
        WHERE excluded IS NULL
    )
    GROUP BY load_id, definition_id, component_no, subject_no, component, stop
)
SELECT
    load_id, definition_id,
    subject_id AS USUBJID,
    component AS PARAMCD,
    lag(stop, 1, 0) OVER (PARTITION BY load_id, definition_id, component_no, subject_no ORDER BY stop)::DOUBLE AS TSTART,
    stop::DOUBLE AS TSTOP,
    weight AS EVENT,
    arm AS ARMCD,
    subject_no
FROM ends
JOIN subjects USING (load_id, subject_no);
