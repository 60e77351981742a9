// North Sea cod in SAM's structure: log numbers and log F at age are the states.
//
// `centring` runs from 1, where the sampler moves each step in log F itself, to 0, where it moves
// that step over its SD. With `solves` below 0 it moves the log numbers. Otherwise it moves the
// deviations in survival, which are centred to the same degree, and the numbers follow from them.
data {
  int A, Y, C, I, S, Q, K;  // ages, years, catches, indices, SDs, catchabilities, multipliers
  int solves;
  real centring;
  matrix[A, Y] M, spawning_output;
  array[A] int f_sd_group;
  array[C] int catch_cell, catch_sd, scaled_by;  // K + 1 is no multiplier
  array[I] int index_cell, index_sd, index_q;
  vector[C] log_catch;
  vector[I] log_index, timing;
  // Means and SDs of normal priors, and the shapes of a beta.
  array[2] vector[2] f_sd_prior;
  array[2] real correlation_prior, recruitment_sd_prior, survival_sd_prior;
  array[2] vector[S] observation_sd_prior;
  array[2] vector[Q] catchability_prior;
  array[2] vector[K] multiplier_prior;
  array[2] vector[A] first_f_prior, first_numbers_prior;
}
parameters {
  vector[2] log_f_at_age_sd;
  vector<lower=0, upper=1>[1] f_at_age_age_correlation;
  real log_recruitment_sd;
  vector[1] log_survival_sd;
  vector[S] log_observation_sd;
  vector[Q] log_catchability_at_age;
  vector[K] log_catch_multiplier;
  vector[A] log_initial_f_at_age, first_numbers;
  matrix[A, Y - 1] f_steps, moved;
}
transformed parameters {
  matrix[A, Y] log_f, log_n, Z;
  matrix[A - 1, Y - 1] survival_deviations;
  {
    vector[A] scale = exp((1 - centring) * log_f_at_age_sd[f_sd_group]);
    for (a in 1:A)
      log_f[a] = cumulative_sum(append_col(log_initial_f_at_age[a], scale[a] * f_steps[a]));
    Z = exp(log_f) + M;
    if (solves < 0) {
      log_n = append_col(first_numbers, moved);
      matrix[A, Y - 1] left = log_n[:, :(Y - 1)] - Z[:, :(Y - 1)];
      survival_deviations = moved[2:] - append_row(left[:(A - 2)], log_sum_exp(left[A - 1], left[A]));
    } else {
      survival_deviations = exp((1 - centring) * log_survival_sd[1]) * moved[2:];
      log_n[:, 1] = first_numbers;
      for (y in 2:Y) {
        vector[A] left = log_n[:, y - 1] - Z[:, y - 1];
        log_n[1, y] = moved[1, y - 1];
        log_n[2:, y] = append_row(left[:(A - 2)], log_sum_exp(left[A - 1], left[A]))
                       + survival_deviations[:, y - 1];
      }
    }
  }
}
model {
  // The steps are AR(1) over age, so each age is conditioned on the one below.
  real rho = f_at_age_age_correlation[1];
  vector[A] log_sd = centring * log_f_at_age_sd[f_sd_group];
  matrix[A, Y - 1] e = diag_pre_multiply(exp(-log_sd), f_steps);
  e[1] ~ std_normal();
  to_vector(e[2:] - rho * e[:(A - 1)]) ~ normal(0, sqrt(1 - square(rho)));
  target += -(Y - 1) * sum(log_sd);

  log_n[1, 2:] ~ normal(log_n[1, :(Y - 1)], exp(log_recruitment_sd));
  if (solves < 0) to_vector(survival_deviations) ~ normal(0, exp(log_survival_sd[1]));
  else to_vector(moved[2:]) ~ normal(0, exp(centring * log_survival_sd[1]));

  vector[A * Y] n = to_vector(log_n), z = to_vector(Z);
  vector[S] spread = exp(log_observation_sd);
  log_catch ~ normal(
    n[catch_cell] + to_vector(log_f)[catch_cell] + log(-expm1(-z[catch_cell]) ./ z[catch_cell])
    - append_row(log_catch_multiplier, 0)[scaled_by], spread[catch_sd]);
  log_index ~ normal(log_catchability_at_age[index_q] + n[index_cell] - timing .* z[index_cell], spread[index_sd]);

  log_f_at_age_sd ~ normal(f_sd_prior[1], f_sd_prior[2]);
  rho ~ beta(correlation_prior[1], correlation_prior[2]);
  log_recruitment_sd ~ normal(recruitment_sd_prior[1], recruitment_sd_prior[2]);
  log_survival_sd ~ normal(survival_sd_prior[1], survival_sd_prior[2]);
  log_observation_sd ~ normal(observation_sd_prior[1], observation_sd_prior[2]);
  log_catchability_at_age ~ normal(catchability_prior[1], catchability_prior[2]);
  log_catch_multiplier ~ normal(multiplier_prior[1], multiplier_prior[2]);
  log_initial_f_at_age ~ normal(first_f_prior[1], first_f_prior[2]);
  first_numbers ~ normal(first_numbers_prior[1], first_numbers_prior[2]);
}
generated quantities {
  // Under the names of the PyMC model.
  row_vector[Y] ssb = columns_dot_product(exp(log_n), spawning_output), recruitment = exp(log_n[1]);
  vector[1] log_initial_recruitment = first_numbers[:1];
  vector[A - 1] log_initial_numbers = first_numbers[2:];
  vector[A * (Y - 1)] log_numbers = to_vector(log_n[:, 2:]);
  vector[A * (Y - 1)] log_f_at_age_fishery = to_vector(log_f[:, 2:]);
}
