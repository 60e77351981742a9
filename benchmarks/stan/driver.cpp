// A C interface to one Stan program and to Stan's NUTS, with draws kept in memory.
// The compiler is given the program's generated header with -include.
#include <stan/callbacks/logger.hpp>
#include <stan/io/json/json_data.hpp>
#include <stan/mcmc/hmc/nuts/adapt_dense_e_nuts.hpp>
#include <stan/mcmc/hmc/nuts/adapt_diag_e_nuts.hpp>
#include <stan/services/util/create_rng.hpp>

namespace {
using Eigen::Map;
using Eigen::MatrixXd;
using Eigen::VectorXd;
using stan::math::var;
using VectorXv = Eigen::Matrix<var, -1, 1>;

std::unique_ptr<stan_model> program;
std::string names;

// The program in coordinates z, where x = centre + root z and root is upper triangular. This is
// a fixed dense metric, at two triangular products a step where dense_e takes three full ones.
struct Whitened {
  Map<const VectorXd> centre;
  Map<const MatrixXd> root;

  size_t num_params_r() const { return centre.size(); }

  VectorXd position(const VectorXd& z) const {
    return centre + root.triangularView<Eigen::Upper>() * z;
  }

  template <bool propto, bool jacobian, class T = var>
  var log_prob(VectorXv& z, std::ostream* messages) const {
    stan::arena_t<VectorXv> given = z, moved = position(z.val());
    stan::math::reverse_pass_callback([this, given, moved]() mutable {
      VectorXd outer = moved.adj();
      VectorXd inner = root.triangularView<Eigen::Upper>().transpose() * outer;
      given.adj() += inner;
    });
    VectorXv x = moved;
    return program->log_prob<propto, jacobian>(x, messages);
  }

  template <bool propto, bool jacobian, class T = var>
  var log_prob(std::vector<var>& z, std::vector<int>&, std::ostream* messages) const {
    VectorXv copy = Map<VectorXv>(z.data(), z.size());
    return log_prob<propto, jacobian>(copy, messages);
  }
};

// Stan's warm-up and sampling. Without windows, only the step size adapts.
template <class Sampler>
void run(const Whitened& model, const VectorXd& start, unsigned seed, unsigned chain, int warmup,
         int draws, double delta, bool windows, double* positions, double* statistics) {
  stan::callbacks::logger silent;
  auto rng = stan::services::util::create_rng(seed, chain);
  Sampler sampler(model, rng);
  sampler.set_max_depth(10);
  sampler.set_nominal_stepsize(0.25);
  sampler.get_stepsize_adaptation().set_mu(std::log(10 * 0.25));
  sampler.get_stepsize_adaptation().set_delta(delta);
  sampler.get_stepsize_adaptation().set_gamma(0.05);
  sampler.get_stepsize_adaptation().set_kappa(0.75);
  sampler.get_stepsize_adaptation().set_t0(10);
  if (windows) sampler.set_window_params(warmup, 75, 50, 25, silent);
  sampler.engage_adaptation();
  sampler.z().q = start;
  sampler.init_stepsize(silent);
  stan::mcmc::sample state(start, 0, 0);
  for (int i = 0; i < warmup + draws; ++i) {
    if (i == warmup) sampler.disengage_adaptation();
    state = sampler.transition(state, silent);
    statistics[2 * i] = sampler.n_leapfrog_;
    statistics[2 * i + 1] = sampler.divergent_;
    Map<VectorXd>(positions + i * start.size(), start.size()) = model.position(state.cont_params());
  }
}
}  // namespace

extern "C" {
// Returns the number of unconstrained parameters, or -1 if the data are refused.
int load(const char* json) {
  try {
    std::istringstream text(json);
    stan::json::json_data data(text);
    program = std::make_unique<stan_model>(data);
    return program->num_params_r();
  } catch (const std::exception& error) {
    std::cerr << error.what() << std::endl;
    return -1;
  }
}

// The names of the elements that `constrain` writes, separated by spaces.
const char* output_names() {
  std::vector<std::string> each;
  program->constrained_param_names(each);
  names.clear();
  for (const auto& name : each) names += name + " ";
  return names.c_str();
}

void constrain(const double* position, double* output) {
  auto rng = stan::services::util::create_rng(0, 0);
  VectorXd x = Map<const VectorXd>(position, program->num_params_r()), values;
  program->write_array(rng, x, values);
  Map<VectorXd>(output, values.size()) = values;
}

// The density that is sampled: constants dropped, and with the Jacobian of any bounds.
double log_density(const double* position, double* gradient) {
  stan::math::nested_rev_autodiff scope;
  VectorXv x = Map<const VectorXd>(position, program->num_params_r());
  try {
    var density = program->log_prob<true, true>(x, nullptr);
    density.grad();
    Map<VectorXd>(gradient, x.size()) = x.adj();
    return density.val();
  } catch (const std::domain_error&) {
    return -INFINITY;
  }
}

// `adapt` is 0 for the step size alone, 1 to add a diagonal metric, and 2 a dense one.
void sample(const double* centre, const double* root, const double* start, unsigned seed,
            unsigned chain, int warmup, int draws, double delta, int adapt, double* positions,
            double* statistics) {
  const Eigen::Index n = program->num_params_r();
  const Whitened model{{centre, n}, {root, n, n}};
  const auto method = adapt == 2 ? run<stan::mcmc::adapt_dense_e_nuts<Whitened, stan::rng_t>>
                                 : run<stan::mcmc::adapt_diag_e_nuts<Whitened, stan::rng_t>>;
  method(model, Map<const VectorXd>(start, n), seed, chain, warmup, draws, delta, adapt > 0,
         positions, statistics);
}
}
