/* A bank of high-gain EKFs, as in observers/high_gain/bank.py and selection.py. */
#include "theta_filter.h"

typedef struct {
    ThetaFilter method;
    size_t members;
    int selection;
    double spacing, *misfits, *innovations;
    bool *sound;
} Bank;

/* A state is the filters, their scores, and then these. */
enum { SAMPLES, CHOSEN, ORIGIN, RESTARTS, MISFIT, DUE, N_COUNTERS };

static size_t filter_at(const Bank *bank, size_t i) { return i * bank->method.size; }
static size_t theta_at(const Bank *bank, size_t i) {
    return filter_at(bank, i) + bank->method.belief_size;
}
static size_t scores_at(const Bank *bank) { return filter_at(bank, bank->members); }
static size_t counters_at(const Bank *bank) { return scores_at(bank) + bank->members; }

/* A restored state may be damaged, so no index is taken on trust. */
static size_t as_member(const Bank *bank, double number) {
    return number >= 0 && number < (double)bank->members ? (size_t)number : 0;
}

static size_t chosen(const Bank *bank, const double *state) {
    return as_member(bank, state[counters_at(bank) + CHOSEN]);
}

/* The chosen member goes last: its step decides the model's switches. */
static size_t in_turn(const Bank *bank, size_t last, size_t turn) {
    return turn + 1 == bank->members ? last : turn + (turn >= last);
}

static void create(Observer *self, const Spec *spec) {
    Bank *bank = self->own = pool_take(&self->pool, 1, sizeof(Bank));
    const size_t members = (size_t)spec_number(spec, "members");
    if (!bank) return;
    *bank = (Bank){.method = theta_create(self, spec),
                   .members = members,
                   .selection = (int)spec_number(spec, "selection"),
                   .spacing = spec_number(spec, "spacing"),
                   .innovations = pool_numbers(&self->pool, members * self->n_sensors),
                   .misfits = pool_numbers(&self->pool, members),
                   .sound = pool_take(&self->pool, members, sizeof(bool))};
    for (size_t i = 0; i < members; i++)
        DECLARE_STATE(self, FILTER_FIELDS("filters.", self->size, self->n_sensors));
    DECLARE_STATE(self, VECTOR("scores", members), NUMBER("samples"), NUMBER("chosen"),
                  NUMBER("origin"), NUMBER("restarts"), NUMBER("misfit"), NUMBER("due"));
    self->n_extras = 1 + members;
}

static void age(const Bank *bank, double *state, size_t member, double dt) {
    state[theta_at(bank, member)] =
        theta_decayed(&bank->method, state + filter_at(bank, member), dt);
}

static bool initial(Observer *self, double *state, const double *u, double t) {
    Bank *bank = self->own;
    const bool staggered = bank->selection != SELECTION_SEQUENTIAL;
    if (!theta_initial(&bank->method, state, u, t) ||
        (staggered && !theta_start(&bank->method, state, u, t)))
        return false;
    for (size_t i = bank->members; i-- > 0;) {
        copy(bank->method.size, state, state + filter_at(bank, i));
        if (staggered) age(bank, state, i, bank->spacing * (double)(bank->members - 1 - i));
    }
    fill(bank->members + N_COUNTERS, 0, state + scores_at(bank));
    state[counters_at(bank) + ORIGIN] = state[counters_at(bank) + DUE] = t;
    return true;
}

static void choose(const Bank *bank, double *state) {
    const double *scores = state + scores_at(bank), unit = log(larger(*bank->method.theta, 2));
    double *counters = state + counters_at(bank), best = HUGE_VAL;
    const double mean = vector_least(bank->members, scores) / larger(counters[SAMPLES], 1);
    const double penalty = THETA_PENALTY * larger(mean, MIN_MISFIT);
    counters[CHOSEN] = 0;
    for (size_t i = 0; i < bank->members; i++) {
        const double cost = scores[i] + penalty * (log(state[theta_at(bank, i)]) / unit);
        if (cost < best) best = cost, counters[CHOSEN] = (double)i;
    }
}

/* Start a member at theta, from the chosen one. */
static bool restart(Bank *bank, double *state, size_t member, const double *u, double t) {
    const size_t from = chosen(bank, state);
    copy(bank->method.size, state + filter_at(bank, from), state + filter_at(bank, member));
    state[scores_at(bank) + member] = state[scores_at(bank) + from];
    return theta_start(&bank->method, state + filter_at(bank, member), u, t);
}

static bool renew(Bank *bank, double *state, const double *u, double t) {
    double *counters = state + counters_at(bank);
    const double elapsed = t - counters[ORIGIN], due = floor(elapsed / bank->spacing + 1e-9);
    if (!(due > counters[RESTARTS])) return true;
    for (size_t back = bank->members; back > 0; back--) {
        const double count = due - (double)back;
        if (count < counters[RESTARTS]) continue;
        const size_t member = as_member(bank, fmod(count, (double)bank->members));
        if (!restart(bank, state, member, u, t)) return false;
        age(bank, state, member, larger(elapsed - (count + 1) * bank->spacing, 0));
    }
    counters[RESTARTS] = due;
    if (bank->selection == SELECTION_SMOOTHED) choose(bank, state);
    return true;
}

static bool renew_in_turn(Bank *bank, double *state, const double *u, double t) {
    double *counters = state + counters_at(bank);
    const double members = (double)bank->members;
    const ThetaFilter *method = &bank->method;
    const double *youngest =
        state + filter_at(bank, as_member(bank, fmod(counters[RESTARTS], members)));
    if (method->rule.applies &&
        periods_longest(method->observer->n_sensors, youngest + method->periods_at) == 0)
        return true;
    if (t < counters[DUE] && !theta_needs_gain(method, youngest)) return true;
    for (size_t ahead = 1; ahead <= bank->members; ahead++) {
        const double turn = counters[RESTARTS] + (double)ahead;
        const size_t i = as_member(bank, fmod(turn, members));
        if (i == chosen(bank, state) || state[scores_at(bank) + i] >= EVIDENCE_TO_LIVE_ON) continue;
        if (!restart(bank, state, i, u, t)) return false;
        const double decay = state[filter_at(bank, i) + bank->method.gain_at + GAIN_DECAY];
        const double spacing =
            bank->spacing > 0 ? bank->spacing : DECAYS_IN_A_LIFE / members / decay;
        counters[RESTARTS] = turn;
        counters[DUE] = t + spacing * (1 - 1e-6);
        break;
    }
    return true;
}

static size_t best_sound(const Bank *bank, const double *state) {
    const double *scores = state + scores_at(bank);
    const bool by_score = bank->selection != SELECTION_SEQUENTIAL;
    size_t best = 0;
    if (!by_score && bank->sound[chosen(bank, state)]) return chosen(bank, state);
    for (size_t i = 0; i < bank->members; i++)
        if (bank->sound[i] && (!bank->sound[best] || (by_score && scores[i] < scores[best])))
            best = i;
    return best;
}

static void replace_failed(const Observer *self, double *state, double dt) {
    const Bank *bank = self->own;
    const ThetaFilter *method = &bank->method;
    const size_t best = best_sound(bank, state);
    const double *source = state + filter_at(bank, best);
    for (size_t i = 0; i < bank->members; i++) {
        double *filter = state + filter_at(bank, i);
        if (bank->sound[i]) continue;
        if (!method->rule.applies || i == chosen(bank, state))
            system_warn(self->system, MESSAGE_MEMBER_STRAYED);
        copy(method->belief_size, source, filter);
        copy(3 * self->n_sensors, source + method->periods_at, filter + method->periods_at);
        age(bank, state, i, dt);
        state[scores_at(bank) + i] = state[scores_at(bank) + best];
        if (i == chosen(bank, state)) state[counters_at(bank) + CHOSEN] = (double)best;
    }
}

/* Whether the other members may go on after one has failed. */
static bool is_survivable(const Observer *self) {
    const int fault = self->system->report.fault;
    return fault != FAULT_FATAL && fault != FAULT_INPUT;
}

static bool predict(Observer *self, double *state, const double *u, double t, double dt) {
    Bank *bank = self->own;
    const size_t last = chosen(bank, state);
    bool any = false;
    if (!theta_check(&bank->method)) return false;
    for (size_t turn = 0; turn < bank->members; turn++) {
        const size_t i = in_turn(bank, last, turn);
        double *filter = state + filter_at(bank, i);
        theta_follow(&bank->method, filter);
        any |= bank->sound[i] = theta_predict(&bank->method, filter, u, t, dt, i == last);
        if (!bank->sound[i] && !is_survivable(self)) return false;
    }
    if (!any) return false;
    replace_failed(self, state, dt);
    if (bank->selection == SELECTION_SEQUENTIAL) return renew_in_turn(bank, state, u, t + dt);
    return renew(bank, state, u, t + dt);
}

/* Fills `misfits` from `innovations`. The chosen member expects those with `covariance`. */
static void weigh(const Observer *self, const double *y, const double *covariance) {
    const Bank *bank = self->own;
    const size_t m = self->n_sensors;
    fill(bank->members, 0, bank->misfits);
    for (size_t k = 0; k < m; k++) {
        const double variance = bank->selection == SELECTION_SEQUENTIAL
                                    ? covariance[k * m + k]
                                    : self->noise_std[k] * self->noise_std[k];
        for (size_t i = 0; i < bank->members && !isnan(y[k]); i++) {
            const double error = bank->sound[i] ? bank->innovations[i * m + k] : HUGE_VAL;
            bank->misfits[i] += error * error / variance;
        }
    }
}

static void select_smoothed(const Bank *bank, double *state, size_t samples) {
    const double kept = 1 - 1 / SCORE_MEMORY;
    double *scores = state + scores_at(bank), *counters = state + counters_at(bank);
    for (size_t i = 0; i < bank->members; i++) scores[i] = kept * scores[i] + bank->misfits[i];
    counters[SAMPLES] = kept * counters[SAMPLES] + (double)samples;
    choose(bank, state);
}

static void select_latest(const Bank *bank, double *state) {
    size_t best = 0;
    for (size_t i = 0; i < bank->members; i++)
        if (bank->misfits[i] < bank->misfits[best]) best = i;
    copy(bank->members, bank->misfits, state + scores_at(bank));
    state[counters_at(bank) + CHOSEN] = (double)best;
}

static void select_by_test(const Bank *bank, double *state, size_t samples) {
    double *scores = state + scores_at(bank), *counters = state + counters_at(bank);
    if (counters[MISFIT] == 0) {
        fill(bank->members, 0, scores);
        counters[SAMPLES] = MISFIT_PRIOR, counters[MISFIT] = 1;
    }
    const double usual = larger(counters[MISFIT], 1), own = bank->misfits[chosen(bank, state)];
    size_t best = 0;
    for (size_t i = 0; i < bank->members; i++) {
        const double gained = smaller(EVIDENCE_A_ROW, (own - bank->misfits[i]) / (2 * usual));
        scores[i] = larger(scores[i] + gained, 0);
        if (scores[i] > scores[best]) best = i;
    }
    if (scores[best] < EVIDENCE_NEEDED / 2) {
        const double seen = smaller(own / (double)samples, MAX_MISFIT_RISE * usual);
        counters[SAMPLES] = smaller(counters[SAMPLES] + 1, MISFIT_MEMORY);
        counters[MISFIT] += (seen - counters[MISFIT]) / counters[SAMPLES];
    }
    if (scores[best] < EVIDENCE_NEEDED) return;
    fill(bank->members, 0, scores);
    counters[CHOSEN] = (double)best;
}

static bool correct(Observer *self, double *state, const double *u, double t, const double *y,
                    Correction correction) {
    Bank *bank = self->own;
    const size_t last = chosen(bank, state), samples = samples_present(self, y);
    bool any = false;
    if (!theta_check(&bank->method)) return false;
    for (size_t turn = 0; turn < bank->members; turn++) {
        const size_t i = in_turn(bank, last, turn);
        /* The first sound member's record stands in if the chosen one fails. */
        const Correction record = i == last || !any ? correction : self->unused;
        double *filter = state + filter_at(bank, i);
        any |= bank->sound[i] = theta_correct(&bank->method, filter, u, t, y, i == last, record);
        if (!bank->sound[i] && !is_survivable(self)) return false;
        copy(self->n_sensors, record.innovation, bank->innovations + i * self->n_sensors);
    }
    if (!any) return false;
    if (samples) {
        weigh(self, y, correction.covariance);
        if (bank->selection == SELECTION_SEQUENTIAL) select_by_test(bank, state, samples);
        else if (bank->selection == SELECTION_LATEST) select_latest(bank, state);
        else select_smoothed(bank, state, samples);
    }
    replace_failed(self, state, 0);
    return true;
}

static bool summarize(Observer *self, const double *state, const double *u, double t,
                      double *summary) {
    const Bank *bank = self->own;
    double *thetas = summary + 2 * self->n_reported;
    thetas[0] = state[theta_at(bank, chosen(bank, state))];
    for (size_t i = 0; i < bank->members; i++) thetas[1 + i] = state[theta_at(bank, i)];
    return gaussian_summarize(self, state + filter_at(bank, chosen(bank, state)), u, t, summary);
}

FO_API const Kind bank_kind = {create, initial, predict, correct, summarize};
