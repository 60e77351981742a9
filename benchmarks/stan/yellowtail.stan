// The posterior of snemayt-wham-ex1: one fleet, two surveys, logistic selectivity, and a steepness
// of 1. Matrices are (year, age). A prior is the two arguments of its distribution.
// Slices and constant matrices stand in for append_row and for scalar indexing in loops, either of
// which would stop stanc --O1 from using its faster layout for matrices.
data {
  int A, Y;
  int solves; // -1: log F is free. Otherwise F comes from the catch, refined this many times.
  vector[A] ages;
  matrix[Y, A] M, spawning_output, catch_weight;
  real spawning_time;
  vector[Y] landings, landings_sd;
  real f_ceiling, max_f, max_f_weight, f_step_sd, recruitment_sd, mean_deviation_sd;
  array[2] real timing;
  array[2] vector[Y] log_index, index_sd;
  array[3] matrix[Y, A] counts; // the fleet, then the surveys

  array[2] real first_f_prior, unfished_prior;
  array[2] vector[2] catchability_prior;
  array[2] vector[3] midpoint_bounds, width_prior;
  vector[3] log_width_upper;
  array[2] vector[A - 1] numbers_bounds;
}
transformed data {
  vector[Y] log_landings = log(landings);
  matrix[Y, A] rough_weight = catch_weight .* (1 - exp(-M)) ./ M;
  row_vector[A] youngest = one_hot_row_vector(A, 1);
  matrix[A - 1, A] older = identity_matrix(A)[2 : A];
  matrix[A, A] ageing = append_row(older, one_hot_row_vector(A, A));
  // A multinomial's log density is linear in log numbers, log selectivity and Z.
  array[3] vector[Y] sample_size;
  array[3] vector[A] age_total;
  for (k in 1 : 3) {
    sample_size[k] = counts[k] * ones_vector(A);
    age_total[k] = counts[k]' * ones_vector(Y);
  }
  vector[Y * A] catch_counts = to_vector(counts[1]);
  vector[Y * A] all_counts = to_vector(counts[1] + counts[2] + counts[3]);
  vector[Y * A] timed_counts = to_vector(timing[1] * counts[2] + timing[2] * counts[3]);
}
parameters {
  vector<lower=midpoint_bounds[1], upper=midpoint_bounds[2]>[3] selectivity_midpoint;
  vector<upper=log_width_upper>[3] log_selectivity_width;
  vector[Y] raw_f;
  real log_unfished_recruitment;
  vector<lower=numbers_bounds[1], upper=numbers_bounds[2]>[A - 1] log_initial_numbers;
  vector[Y] log_recruitment;
  vector[2] log_catchability;
}
transformed parameters {
  matrix[A, 3] log_curve = log_inv_logit(diag_post_multiply(
    rep_matrix(ages, 3) - rep_matrix(selectivity_midpoint', A), exp(-log_selectivity_width)));
  matrix[A, 3] log_selectivity = log_curve - rep_matrix(log_curve[A], A);
  matrix[A, 3] selectivity = exp(log_selectivity);
  vector[A] gear = selectivity[ : , 1];
  vector[Y] log_f = raw_f;
  if (solves >= 0) {
    // log F = log(rough solution) + sd raw_f is triangular, so its Jacobian is constant.
    matrix[Y, A] arrivals = exp(log_recruitment) * youngest;
    vector[Y] error = exp(landings_sd .* raw_f);
    vector[Y] solved;
    row_vector[A] n = arrivals[1] + exp(log_initial_numbers)' * older;
    for (y in 1 : Y) {
      real e = landings[y] / dot_product(n .* rough_weight[y], gear);
      for (i in 1 : solves) {
        row_vector[A] z = M[y] + e * gear';
        e = landings[y] / dot_product(n .* catch_weight[y] .* (1 - exp(-z)) ./ z, gear);
      }
      vector[1] taken = e * error[y : y];
      solved[y : y] = taken;
      if (y < Y) {
        n = arrivals[y + 1] + (n .* exp(-M[y] - sum(taken) * gear')) * ageing;
      }
    }
    log_f = log(solved);
  }
  vector[Y] f = exp(log_f);
  matrix[Y, A] Z = M + f * gear';
  matrix[Y, A] log_N;
  log_N[ : , 1] = log_recruitment;
  log_N[1, 2 : A] = log_initial_numbers';
  for (a in 2 : A) {
    vector[Y - 1] survivors = log_N[1 : Y - 1, a - 1] - Z[1 : Y - 1, a - 1];
    log_N[2 : Y, a] = survivors;
  }
  // The plus group is a sum over past arrivals, each discounted by the mortality since.
  vector[Y] lost = cumulative_sum(Z[ : , A]) - Z[ : , A];
  log_N[ : , A] = log(cumulative_sum(exp(log_N[ : , A] + lost))) - lost;
}
model {
  log_selectivity_width ~ normal(width_prior[1], width_prior[2]);
  log_unfished_recruitment ~ normal(unfished_prior[1], unfished_prior[2]);
  log_catchability ~ normal(catchability_prior[1], catchability_prior[2]);
  log_recruitment ~ normal(log_unfished_recruitment, recruitment_sd);
  target += -0.5 * square((sum(log_recruitment) / Y - log_unfished_recruitment) / mean_deviation_sd);

  log_f[1 : 1] ~ normal(first_f_prior[1], first_f_prior[2]);
  log_f[2 : Y] ~ normal(log_f[1 : Y - 1], f_step_sd);
  target += -dot_self(square(f)) * dot_self(square(gear)) / (A * f_ceiling ^ 4);
  vector[Y] excess = f - max_f;
  target += -max_f_weight / 4 * dot_self(excess + abs(excess));

  matrix[Y, A] mean_survival = (1 - exp(-Z)) ./ Z;
  matrix[Y, A] mean_numbers = exp(log_N) .* mean_survival;
  log_landings ~ normal(log_f + log((mean_numbers .* catch_weight) * gear), landings_sd);
  target += dot_product(all_counts, to_vector(log_N)) - dot_product(timed_counts, to_vector(Z))
            + dot_product(catch_counts, to_vector(log(mean_survival)))
            + dot_product(age_total[1], log_selectivity[ : , 1])
            - dot_product(sample_size[1], log(mean_numbers * gear));
  for (k in 1 : 2) {
    vector[Y] log_seen = log(exp(log_N - timing[k] * Z) * selectivity[ : , k + 1]);
    log_index[k] ~ normal(log_seen + sum(log_catchability[k : k]), index_sd[k]);
    target += dot_product(age_total[k + 1], log_selectivity[ : , k + 1])
              - dot_product(sample_size[k + 1], log_seen);
  }
}
generated quantities {
  vector[Y] recruitment = exp(log_recruitment);
  vector[Y] ssb = (exp(log_N - spawning_time * Z) .* spawning_output) * ones_vector(A);
}
