/* A bank of high-gain EKFs of staggered ages, as in observers/high_gain/bank.py. */
#include "theta_filter.h"

typedef struct {
    ThetaFilter method;
    size_t members;
    double spacing, *misfits;
    bool *sound;
} Bank;

/* A state is the filters, their scores, and then these. */
enum { SAMPLES, CHOSEN, ORIGIN, RESTARTS, N_COUNTERS };

static size_t filter_at(const Bank *bank, size_t i) { return i * (bank->method.belief_size + 1); }
static size_t theta_at(const Bank *bank, size_t i) { return filter_at(bank, i + 1) - 1; }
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
                   .spacing = spec_number(spec, "lifetime") / (double)members,
                   .misfits = pool_numbers(&self->pool, members),
                   .sound = pool_take(&self->pool, members, sizeof(bool))};
    for (size_t i = 0; i < members; i++)
        DECLARE_STATE(self, VECTOR("filters.belief.x", self->size),
                      MATRIX("filters.belief.root", self->size, self->size),
                      NUMBER("filters.theta"));
    DECLARE_STATE(self, VECTOR("scores", members), NUMBER("samples"), NUMBER("chosen"),
                  NUMBER("origin"), NUMBER("restarts"));
    self->n_extras = 1 + members;
}

static bool initial(Observer *self, double *state, const double *u, double t) {
    const Bank *bank = self->own;
    const ThetaFilter *method = &bank->method;
    if (!theta_check(method) || !gaussian_initial(self, state, u, t)) return false;
    for (size_t i = 0; i < bank->members; i++) {
        const double age = bank->spacing * (double)(bank->members - 1 - i);
        copy(method->belief_size, state, state + filter_at(bank, i));
        state[theta_at(bank, i)] = theta_decayed(method, *method->theta, age);
    }
    fill(bank->members + N_COUNTERS, 0, state + scores_at(bank));
    state[counters_at(bank) + ORIGIN] = t;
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

static void restart(const Bank *bank, double *state, size_t member, size_t from, double theta) {
    copy(bank->method.belief_size, state + filter_at(bank, from), state + filter_at(bank, member));
    state[theta_at(bank, member)] = theta;
    state[scores_at(bank) + member] = state[scores_at(bank) + from];
}

static void renew(const Bank *bank, double *state, double t) {
    double *counters = state + counters_at(bank);
    const double elapsed = t - counters[ORIGIN], due = floor(elapsed / bank->spacing + 1e-9);
    if (!(due > counters[RESTARTS])) return;
    for (size_t back = bank->members; back > 0; back--) {
        const double count = due - (double)back;
        if (count < counters[RESTARTS]) continue;
        const double age = larger(elapsed - (count + 1) * bank->spacing, 0);
        restart(bank, state, as_member(bank, fmod(count, (double)bank->members)),
                chosen(bank, state), theta_decayed(&bank->method, *bank->method.theta, age));
    }
    counters[RESTARTS] = due;
    choose(bank, state);
}

static void replace_failed(const Observer *self, double *state, double dt) {
    const Bank *bank = self->own;
    const double *scores = state + scores_at(bank);
    size_t best = 0;
    for (size_t i = 0; i < bank->members; i++)
        if (bank->sound[i] && (!bank->sound[best] || scores[i] < scores[best])) best = i;
    for (size_t i = 0; i < bank->members; i++) {
        if (bank->sound[i]) continue;
        system_warn(self->system, MESSAGE_MEMBER_STRAYED);
        restart(bank, state, i, best, theta_decayed(&bank->method, state[theta_at(bank, i)], dt));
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
    renew(bank, state, t + dt);
    return true;
}

static double misfit(const Observer *self, const double *y, const double *innovation) {
    double sum = 0;
    for (size_t i = 0; i < self->n_sensors; i++) {
        const double error = innovation[i] / self->noise_std[i];
        if (!isnan(y[i])) sum += error * error;
    }
    return sum;
}

static void score(const Bank *bank, double *state, size_t samples) {
    const double kept = 1 - 1 / SCORE_MEMORY;
    double *scores = state + scores_at(bank), *counters = state + counters_at(bank);
    for (size_t i = 0; i < bank->members; i++) scores[i] = kept * scores[i] + bank->misfits[i];
    counters[SAMPLES] = kept * counters[SAMPLES] + (double)samples;
    choose(bank, state);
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
        bank->misfits[i] = bank->sound[i] ? misfit(self, y, record.innovation) : HUGE_VAL;
    }
    if (!any) return false;
    if (samples) score(bank, state, samples);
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
