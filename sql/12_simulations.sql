-- Every replicate's estimates. One that failed has its reason, and no numbers.
CREATE OR REPLACE VIEW simulation_estimates AS
SELECT
    run, replicate, model, coef, se, exp(coef) AS ratio, p_value, phi, replicate_fits.failure,
    duration, known_day, events, first_events,
    list_position(['cox', 'nb', 'ag', 'lwyy'], model) AS model_no
FROM replicate_fits
JOIN replicates USING (run, replicate);

-- Performance by run and model, over the replicates that did not fail. Each measure has its Monte Carlo
-- standard error (_mcse). Bias, MSE and coverage are null where there is no true coefficient.
CREATE OR REPLACE VIEW simulation_summary AS
WITH fits AS (
    SELECT
        run, model,
        count(*) AS replicates,
        count(coef) AS fitted,
        avg(coef) AS mean_coef,
        stddev_samp(coef) AS empirical_se,
        avg(se) AS mean_se,
        stddev_samp(se) AS spread_of_se,
        avg((coef - true_coef) ** 2) AS mse,
        stddev_samp((coef - true_coef) ** 2) AS spread_of_squares,
        avg((abs(coef - true_coef) <= critical_value * se)::INTEGER) AS coverage,
        avg((p_value <= alpha)::INTEGER) AS rejection_rate,
        avg((replicate_fits.phi = 0)::INTEGER) AS poisson_share
    FROM replicate_fits
    JOIN simulations USING (run)
    GROUP BY run, model
),
trials AS (
    SELECT
        run,
        avg(duration) AS duration_mean,
        stddev_samp(duration) / sqrt(count(duration)) AS duration_mean_mcse,
        quantile_cont(duration, [0.1, 0.5, 0.9]) AS durations,
        avg(events) AS events_mean,
        stddev_samp(events) / sqrt(count(events)) AS events_mean_mcse,
        quantile_cont(events, [0.1, 0.5, 0.9]) AS counts,
        avg(known_day) AS known_day_mean,
        stddev_samp(known_day) / sqrt(count(known_day)) AS known_day_mean_mcse
    FROM replicates
    GROUP BY run
)
SELECT
    run, scenario, model, fits.replicates, fits.replicates - fitted AS failed,
    exp(mean_coef) AS mean_ratio, mean_coef - true_coef AS bias, mse, empirical_se, mean_se, coverage, rejection_rate,
    duration_mean, events_mean,
    durations[1] AS duration_q10, durations[2] AS duration_median, durations[3] AS duration_q90,
    counts[1] AS events_q10, counts[2] AS events_median, counts[3] AS events_q90,
    known_day_mean, poisson_share,
    exp(mean_coef) * empirical_se / sqrt(fitted) AS mean_ratio_mcse,
    CASE WHEN true_coef IS NOT NULL THEN empirical_se / sqrt(fitted) END AS bias_mcse,
    spread_of_squares / sqrt(fitted) AS mse_mcse,
    empirical_se / sqrt(2 * greatest(fitted - 1, 1)) AS empirical_se_mcse,
    spread_of_se / sqrt(fitted) AS mean_se_mcse,
    sqrt(coverage * (1 - coverage) / fitted) AS coverage_mcse,
    sqrt(rejection_rate * (1 - rejection_rate) / fitted) AS rejection_rate_mcse,
    duration_mean_mcse, events_mean_mcse, known_day_mean_mcse,
    setup, design, n, effect, phi, frailty, timing,
    list_position(['cox', 'nb', 'ag', 'lwyy'], model) AS model_no
FROM fits
JOIN trials USING (run)
JOIN simulations USING (run);
