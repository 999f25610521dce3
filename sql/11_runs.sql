-- A run's status follows from the ledger: without an end, it is still running or was stopped.
CREATE OR REPLACE VIEW run_status AS
SELECT
    run, runs.kind, label,
    coalesce(status, 'unfinished') AS status,
    trial, version, parent, seed,
    started.recorded_at AS started_at,
    ended.recorded_at AS ended_at,
    started.user_name,
    error
FROM runs
JOIN ledger AS started ON started.entry = runs.entry
LEFT JOIN loads USING (load_id)
LEFT JOIN run_ends USING (run)
LEFT JOIN ledger AS ended ON ended.entry = run_ends.entry;
