-- One score a subject, measure and day.
--
-- EDSS and SDMT are taken as recorded. A timed test is the mean of that day's trials, where "unable
-- to complete" counts as the test's time limit: 180 s for the walk and 300 s for the peg test. The
-- peg test averages each hand's trials, and then the hands. A mean points to its first source row.
CREATE OR REPLACE VIEW hand_scores AS
SELECT
    load_id, subject_no, measure, hand, day,
    round(avg(CASE WHEN NOT unable THEN value WHEN measure = 't25fw' THEN 180 ELSE 300 END), 9) AS score,
    bool_or(scheduled) AS scheduled,
    min({file_no: file_no, source_row: source_row}) AS source
FROM assessments
WHERE measure IN ('t25fw', 'nhpt')
GROUP BY load_id, subject_no, measure, hand, day;

CREATE OR REPLACE VIEW visit_scores AS
SELECT load_id, subject_no, measure, day, value AS score, scheduled, file_no, source_row
FROM assessments
WHERE measure IN ('edss', 'sdmt')
UNION ALL
SELECT
    load_id, subject_no, measure, day, round(avg(score), 9), bool_or(scheduled),
    min(source).file_no, min(source).source_row
FROM hand_scores
GROUP BY load_id, subject_no, measure, day
UNION ALL
SELECT load_id, subject_no, 'nhpt_' || hand, day, score, scheduled, source.file_no, source.source_row
FROM hand_scores
WHERE hand IS NOT NULL;
