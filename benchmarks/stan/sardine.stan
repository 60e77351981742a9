// The posterior of sardine-2006. Matrices are (age, year) or (age, cell), where a cell is one
// fleet in one year of fishing, in order of year. A prior is the two arguments of its distribution.
// Slices and constant matrices stand in for append_row and for scalar indexing in loops, either of
// which would stop stanc --O1 from using its faster layout for matrices.
data {
  int A, Y, G, C, K, I, S, P, J; // ages, years, fleets, cells, walk steps, index values,
                                 // surveys, compositions, and their non-zero counts
  int solves; // -1: log F is free. Otherwise F comes from the catch, refined this many times.
  vector[G] centring; // of each fleet's walk, from 0 (non-centred) to 1
  real M, spawning_time, unfished_ssb_per_recruit;
  matrix[A, Y] spawning_output;

  array[Y + 1] int first_cell;
  array[C] int cell_year, by_fleet;
  matrix[A, C] catch_weight;
  vector[C] landings, landings_sd;
  real f_ceiling;
  array[G] int f_first;
  array[C - G] int f_later, f_earlier;
  vector[G] f_first_mean, f_first_sd;
  vector[C - G] f_step_sd;

  matrix[A, A - 1] zero_sum;
  matrix[G, C] spread; // from contrasts to each cell's log selectivity
  matrix[K, C] accumulate; // and likewise from steps
  array[K] int step_fleet;

  matrix[A, Y] spotter_weight;
  array[I] int index_at, index_survey; // index_at runs over egg survey years, then spotter years
  vector[I] log_index, index_variance;

  array[P] int sample_cell, sample_fleet;
  vector[P] sample_size;
  array[J] int count_at;
  vector[J] counts;

  array[2] vector[G] step_sd_prior, theta_prior;
  array[2] vector[S] catchability_prior;
  array[2] vector[A - 1] numbers_prior;
  array[2] vector[1] first_recruits_prior;
  array[2] real unfished_prior, steepness_prior, recruitment_sd_prior;
  vector[S] extra_sd_scale;
}
transformed data {
  row_vector[A] ones = ones_row_vector(A);
  vector[C] log_landings = log(landings);
  vector[C] rough_landings = landings * M / (1 - exp(-M));
  vector[A] youngest = one_hot_vector(A, 1);
  matrix[A, A - 1] older = identity_matrix(A)[ : , 2 : A];
  matrix[A, A] ageing = append_col(older, one_hot_vector(A, A));
  matrix[C, Y] in_year = rep_matrix(0, C, Y);
  vector[G] steps_taken = zeros_vector(G);
  for (c in 1 : C) {
    in_year[c, cell_year[c]] = 1;
  }
  for (k in 1 : K) {
    steps_taken[step_fleet[k]] += A - 1;
  }
}
parameters {
  vector[G] log_selectivity_step_sd;
  real log_recruitment_sd;
  vector<lower=0>[S] index_extra_sd;
  matrix[A - 1, G] contrast;
  matrix[A - 1, K] raw_step;
  vector[C] raw_f;
  real log_unfished_recruitment;
  real<lower=0, upper=1> unit_steepness;
  vector[A - 1] log_initial_numbers;
  vector[1] log_initial_recruitment;
  vector[Y - 1] log_recruitment;
  vector[S] log_catchability;
  vector[G] log_composition_theta;
}
transformed parameters {
  vector[Y] recruitment;
  recruitment[1 : 1] = exp(log_initial_recruitment);
  recruitment[2 : Y] = exp(log_recruitment);
  // Selectivity before it is scaled to a mean of 1. F at age is shape times effort.
  matrix[A, C] shape = exp(zero_sum * (contrast * spread + diag_post_multiply(raw_step,
    exp((1 - centring) .* log_selectivity_step_sd)[step_fleet]) * accumulate));
  vector[C] log_mean_shape = log((ones / A) * shape)';
  vector[C] effort;
  matrix[A, Y] N;
  matrix[A, Y] Z;
  {
    matrix[A, Y] arrivals = youngest * recruitment';
    vector[A] n = arrivals[ : , 1] + older * exp(log_initial_numbers);
    if (solves < 0) {
      effort = exp(raw_f - log_mean_shape);
      Z = M + diag_post_multiply(shape, effort) * in_year;
      matrix[A, Y] survival = exp(-Z);
      for (y in 1 : Y) {
        N[ : , y] = n;
        if (y < Y) {
          n = arrivals[ : , y + 1] + ageing * (n .* survival[ : , y]);
        }
      }
    } else {
      // log F = log(rough solution) + sd raw_f is triangular, so its Jacobian is constant.
      matrix[C, A] yield = (shape .* catch_weight)';
      vector[C] error = exp(landings_sd .* raw_f);
      for (y in 1 : Y) {
        int lo = first_cell[y];
        int hi = first_cell[y + 1] - 1;
        matrix[A, hi - lo + 1] s = shape[ : , lo : hi];
        matrix[hi - lo + 1, A] w = yield[lo : hi];
        vector[hi - lo + 1] e = rough_landings[lo : hi] ./ (w * n);
        for (i in 1 : solves) {
          vector[A] rough = M + s * e;
          e = landings[lo : hi] ./ (w * (n .* (1 - exp(-rough)) ./ rough));
        }
        vector[hi - lo + 1] taken = e .* error[lo : hi];
        vector[A] z = M + s * taken;
        effort[lo : hi] = taken;
        N[ : , y] = n;
        Z[ : , y] = z;
        if (y < Y) {
          n = arrivals[ : , y + 1] + ageing * (n .* exp(-z));
        }
      }
    }
  }
  vector[C] cell_log_f = log(effort) + log_mean_shape;
  vector[Y] ssb = (ones * (N .* exp(-spawning_time * Z) .* spawning_output))';
}
model {
  matrix[A, Y] mean_numbers = N .* (1 - exp(-Z)) ./ Z;
  matrix[A, C] F = diag_post_multiply(shape, effort);
  matrix[A, C] caught = F .* mean_numbers[ : , cell_year];

  log_selectivity_step_sd ~ normal(step_sd_prior[1], step_sd_prior[2]);
  log_recruitment_sd ~ normal(recruitment_sd_prior[1], recruitment_sd_prior[2]);
  index_extra_sd ~ normal(0, extra_sd_scale);
  log_unfished_recruitment ~ normal(unfished_prior[1], unfished_prior[2]);
  unit_steepness ~ beta(steepness_prior[1], steepness_prior[2]);
  log_initial_numbers ~ normal(numbers_prior[1], numbers_prior[2]);
  log_initial_recruitment ~ normal(first_recruits_prior[1], first_recruits_prior[2]);
  log_catchability ~ normal(catchability_prior[1], catchability_prior[2]);
  log_composition_theta ~ normal(theta_prior[1], theta_prior[2]);

  vector[G] log_raw_sd = centring .* log_selectivity_step_sd;
  target += -0.5 * dot_self(to_vector(contrast));
  target += -0.5 * dot_self(to_vector(diag_post_multiply(raw_step, exp(-log_raw_sd)[step_fleet])))
            - dot_product(steps_taken, log_raw_sd);

  cell_log_f[f_first] ~ normal(f_first_mean, f_first_sd);
  target += -0.5 * dot_self((cell_log_f[f_later] - cell_log_f[f_earlier]) ./ f_step_sd);
  target += -dot_self(to_vector(F .* F)) / (A * f_ceiling ^ 4);

  real h = 0.2 + 0.8 * unit_steepness;
  real sigma = exp(log_recruitment_sd);
  real unfished_ssb = exp(log_unfished_recruitment) * unfished_ssb_per_recruit;
  log_recruitment ~ normal(log_unfished_recruitment + log(4 * h) - square(sigma) / 2
                           - log(5 * h - 1 + (1 - h) * unfished_ssb * inv(ssb[1 : Y - 1])), sigma);

  target += -0.5 * dot_self((log(ones * (caught .* catch_weight))' - log_landings) ./ landings_sd);

  vector[2 * Y] seen;
  seen[1 : Y] = ssb;
  seen[Y + 1 : 2 * Y] = (ones * (mean_numbers .* spotter_weight))';
  log_index ~ normal(log(seen[index_at]) + log_catchability[index_survey],
                     sqrt(index_variance + square(index_extra_sd)[index_survey]));

  // Dirichlet-multinomial, for counts that need not be whole.
  matrix[A, P] sampled = caught[ : , sample_cell];
  vector[P] total = exp(log_composition_theta)[sample_fleet] .* sample_size;
  vector[J] alpha = to_vector(diag_post_multiply(sampled, total ./ (ones * sampled)'))[count_at];
  target += sum(lgamma(alpha + counts)) - sum(lgamma(alpha));
  target += sum(lgamma(total)) - sum(lgamma(total + sample_size));
}
generated quantities {
  vector[C] log_f;
  vector[(A - 1) * G] selectivity_contrast;
  vector[(A - 1) * K] selectivity_step;
  log_f = cell_log_f[by_fleet];
  selectivity_contrast = to_vector(contrast);
  selectivity_step = to_vector(diag_post_multiply(raw_step,
    exp(-centring .* log_selectivity_step_sd)[step_fleet]));
}
