// The multistate model without mass, conditioned on first capture, with effects of the step.
// Stage 0 is juvenile and 1 adult. Rows of the stage-by-step matrices are 2 * step + stage.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IMATRIX(seen);  // history by step: the stage, or -1 if not caught
  DATA_IVECTOR(first);
  DATA_IVECTOR(last);
  DATA_VECTOR(animals);  // how many have each history
  DATA_IVECTOR(trapped);
  DATA_MATRIX(by_stage_and_phase);
  DATA_MATRIX(by_phase);
  DATA_INTEGER(mixture);  // with visitors and two classes of catchability?
  PARAMETER_VECTOR(survival);
  PARAMETER_VECTOR(maturation);
  PARAMETER_VECTOR(recapture);
  PARAMETER_VECTOR(visitors);   // logits, by stage at first capture
  PARAMETER_VECTOR(catchable);  // likewise, of the more catchable among unmarked residents
  PARAMETER(log_distance);
  PARAMETER_VECTOR(log_sd);   // survival, maturation, recapture
  PARAMETER_MATRIX(effects);  // step by those three

  int steps = trapped.size();
  Type log_lik = 0;
  for (int k = 0; k < 3; k++)
    for (int t = 0; t < steps; t++) log_lik += dnorm(effects(t, k), Type(0), exp(log_sd(k)), true);

  vector<Type> logit_s = by_stage_and_phase * survival, logit_p = by_stage_and_phase * recapture;
  vector<Type> logit_m = by_phase * maturation;
  vector<Type> resident(animals.size());
  resident.setZero();
  for (int c = 0; c <= mixture; c++) {
    Type shift = mixture ? Type(2 * c - 1) * exp(log_distance) : Type(0);
    matrix<Type> s(steps, 2), p(steps, 2), never_again(steps, 2);
    vector<Type> m(steps);
    for (int t = 0; t < steps; t++) {
      m(t) = invlogit(logit_m(t) + effects(t, 1));
      for (int a = 0; a < 2; a++) {
        s(t, a) = invlogit(logit_s(2 * t + a) + effects(t, 0));
        p(t, a) = trapped(t) ? invlogit(logit_p(2 * t + a) + effects(t, 2) + shift) : Type(0);
      }
    }
    never_again.fill(1);
    for (int t = steps - 2; t >= 0; t--) {
      Type juvenile = (1 - p(t + 1, 0)) * never_again(t + 1, 0);
      Type adult = (1 - p(t + 1, 1)) * never_again(t + 1, 1);
      never_again(t, 0) = 1 - s(t, 0) + s(t, 0) * ((1 - m(t)) * juvenile + m(t) * adult);
      never_again(t, 1) = 1 - s(t, 1) + s(t, 1) * adult;
    }
    for (int i = 0; i < animals.size(); i++) {
      int entered = seen(i, first(i)), left = seen(i, last(i));
      Type alive[2] = {Type(entered == 0), Type(entered == 1)};
      for (int t = first(i); t < last(i); t++) {
        alive[1] = alive[1] * s(t, 1) + alive[0] * s(t, 0) * m(t);
        alive[0] = alive[0] * s(t, 0) * (1 - m(t));
        for (int a = 0; a < 2; a++) {
          if (seen(i, t + 1) < 0) alive[a] *= 1 - p(t + 1, a);
          else alive[a] = seen(i, t + 1) == a ? alive[a] * p(t + 1, a) : Type(0);
        }
      }
      // A first capture favours the catchable by the ratio of the classes' recapture.
      Type at_first = logit_p(2 * first(i) + entered) + effects(first(i), 2), d = exp(log_distance);
      Type odds = catchable(entered) + log(invlogit(at_first + d) / invlogit(at_first - d));
      Type share = mixture ? invlogit(Type(2 * c - 1) * odds) : Type(1);
      resident(i) += share * alive[left] * never_again(last(i), left);
    }
  }
  for (int i = 0; i < animals.size(); i++) {
    Type visitor = mixture ? invlogit(visitors(seen(i, first(i)))) : Type(0);
    log_lik += animals(i) * log((1 - visitor) * resident(i) + visitor * Type(first(i) == last(i)));
  }
  if (mixture) {
    log_lik += dnorm(visitors, Type(-1.5), Type(1.5), true).sum();
    log_lik += dnorm(catchable, Type(0), Type(1.5), true).sum();
    log_lik += dnorm(log_distance, Type(0), Type(0.75), true);
  }
  return -log_lik;
}
