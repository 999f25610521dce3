-- A rule is one component of a definition, with what follows from its parameters.
--
-- The search for events always looks for a rise. Where an event is a fall (SDMT worsening, EDSS
-- improvement), scores are multiplied by sign = -1 on the way in, and again on the way out.
CREATE OR REPLACE VIEW rules AS
SELECT
    definition_id,
    component_no,
    measure,
    CASE WHEN (measure = 'sdmt') = (direction = 'worsening') THEN -1 ELSE 1 END AS sign,
    {
        -- The step from each half point of EDSS, from the table of [highest reference, step].
        edss: CASE WHEN measure = 'edss' THEN list_transform(range(21), lambda half_points:
            list_filter(step_table::DOUBLE[][], lambda tier: half_points / 2 <= tier[1])[1][2]
        ) END,
        points: change_points,
        percent: change_percent,
        milestone: sign * milestone
    } AS step,
    reference = 'roving' AS roving,
    kind AS wanted_kind,
    * EXCLUDE (entry, digest, definition_id, component_no, measure, step_table, reference, kind)
FROM definitions;

-- The score that an event must reach from a reference. With a change in points and a percentage, the
-- smaller holds. Rounding makes 6.6 exactly 20% above 5.5.
CREATE OR REPLACE MACRO threshold_from(reference, step) AS
CASE
    WHEN step.milestone IS NOT NULL THEN step.milestone
    WHEN step.edss IS NOT NULL THEN reference + step.edss[ceil(2 * abs(reference))::INTEGER + 1]
    ELSE round(reference + greatest(least(step.points, abs(reference) * step.percent / 100), 1e-6), 9)
END;

-- Study days skip 0: day -1 is the day before day 1. On this scale, differences are calendar days.
CREATE OR REPLACE MACRO calendar_day(study_day) AS study_day + (study_day < 0)::INTEGER;
