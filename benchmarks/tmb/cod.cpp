// North Sea cod in SAM's structure, with the data of ../stan/cod.py and no priors.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(M); DATA_MATRIX(spawning_output);
  DATA_IVECTOR(f_sd_group); DATA_IVECTOR(scaled_by); DATA_IVECTOR(index_q);
  DATA_IVECTOR(catch_cell); DATA_IVECTOR(catch_sd); DATA_VECTOR(log_catch);
  DATA_IVECTOR(index_cell); DATA_IVECTOR(index_sd); DATA_VECTOR(log_index); DATA_VECTOR(timing);
  PARAMETER_VECTOR(log_f_sd); PARAMETER(correlation);
  PARAMETER(log_recruitment_sd); PARAMETER(log_survival_sd);
  PARAMETER_VECTOR(log_sd); PARAMETER_VECTOR(log_q); PARAMETER_VECTOR(log_multiplier);
  PARAMETER_ARRAY(log_f); PARAMETER_ARRAY(log_n);

  const int A = M.rows(), Y = M.cols();
  const Type rho = 2 * invlogit(correlation) - 1;
  vector<Type> z(A * Y), ssb(Y), sd = exp(log_sd), f_sd = exp(log_f_sd);
  ssb.setZero();
  for (int i = 0; i < A * Y; i++) {
    z(i) = exp(log_f(i)) + M(i);
    ssb(i / A) += exp(log_n(i)) * spawning_output(i);
  }

  Type loss = 0;
  for (int y = 1; y < Y; y++) {
    loss -= dnorm(log_n(0, y), log_n(0, y - 1), exp(log_recruitment_sd), true);
    Type below = 0;
    for (int a = 0; a < A; a++) {
      const Type own = f_sd(f_sd_group(a) - 1), step = log_f(a, y) - log_f(a, y - 1);
      loss -= dnorm(step, own * rho * below, a ? own * sqrt(1 - rho * rho) : own, true);
      below = step / own;
      if (a == 0) continue;
      const int from = A * (y - 1) + a - 1;
      Type left = log_n(from) - z(from);
      if (a == A - 1) left = log(exp(left) + exp(log_n(from + 1) - z(from + 1)));
      loss -= dnorm(log_n(a, y), left, exp(log_survival_sd), true);
    }
  }
  for (int i = 0; i < log_catch.size(); i++) {
    const int at = catch_cell(i) - 1;
    Type mean = log_n(at) + log_f(at) + log((1 - exp(-z(at))) / z(at));
    if (scaled_by(i) <= log_multiplier.size()) mean -= log_multiplier(scaled_by(i) - 1);
    loss -= dnorm(log_catch(i), mean, sd(catch_sd(i) - 1), true);
  }
  for (int i = 0; i < log_index.size(); i++) {
    const int at = index_cell(i) - 1;
    const Type mean = log_q(index_q(i) - 1) + log_n(at) - timing(i) * z(at);
    loss -= dnorm(log_index(i), mean, sd(index_sd(i) - 1), true);
  }
  vector<Type> log_ssb = log(ssb);
  ADREPORT(log_ssb);
  return loss;
}
