#include "pb_node.h"

#include <string.h>

enum { HELLO = 0x01, CONFIG = 0x02, FRAME = 0x03, GOODBYE = 0x04, INFO = 0x81, STATUS = 0x82 };
enum { OK, CORRUPT, NOT_CONFIGURED, BAD_CONFIG, BAD_LENGTH, UNKNOWN_TYPE, BAD_PIN };

#define HEADER 2 /* type and sequence */
#define CONFIG_HEADER 3
#define CHAIN_WITHOUT_PIN 16 /* as version 1 sends it */
#define CHAIN_WITH_PIN 17
#define LONGEST_REPLY 64
#define DECODED_A_TURN 4
#define SOON_US 2000 /* nearer than this, a sleep could overshoot */

typedef struct {
    uint8_t result, pin, pin_use;
} outcome;

static void refill(const pb_node *node)
{
    if (node->board->refill) node->board->refill();
}

static bool start_due_lines(pb_node *node, uint64_t now);

/* A reply takes long enough to starve a line, or to hold up the start of a slightly shorter one. */
static void tend_lines(void *context)
{
    pb_node *node = context;
    refill(node);
    if (!node->unstarted) return;
    start_due_lines(node, node->board->now_us());
    refill(node);
}

static void reply(pb_node *node, uint8_t *message, const uint8_t *end)
{
    uint8_t packet[LONGEST_REPLY + 8];
    node->board->reply(packet, pb_encode(message, (size_t)(end - message), packet, tend_lines, node));
}

static void reply_status(pb_node *node, uint8_t sequence, outcome done)
{
    refill(node);
    const pb_counters *c = &node->counters;
    const uint32_t counters[] = {
        c->shown, c->crc_errors, c->framing_errors, c->overruns, c->timeouts, node->board->underruns(),
    };
    uint8_t message[LONGEST_REPLY], *at = message;
    *at++ = STATUS, *at++ = sequence, *at++ = done.result;
    for (size_t i = 0; i < sizeof counters / sizeof *counters; i++) at = pb_put(at, counters[i], 4);
    *at++ = done.pin, *at++ = done.pin_use;
    reply(node, message, at);
}

/* A bridge of version 1 accepts no other, and this node understands all that it sends. */
static void reply_info(pb_node *node, uint8_t sequence, uint8_t bridge_version)
{
    refill(node);
    const pb_board *board = node->board;
    uint8_t message[LONGEST_REPLY], *at = message;
    *at++ = INFO, *at++ = sequence, *at++ = bridge_version < 2 ? 1 : PB_VERSION, *at++ = board->max_chains;
    at = pb_put(pb_put(at, board->max_bytes, 4), board->tick_ns, 2);
    for (size_t i = 0; i < PB_MAX_NAME && board->name[i]; i++) *at++ = (uint8_t)board->name[i];
    if (bridge_version >= 2) {
        *at++ = 0, *at++ = (uint8_t)board->link(), *at++ = (uint8_t)node->boot;
        for (size_t i = 0; i < board->max_chains && i < PB_MAX_CHAINS; i++) *at++ = board->default_pins[i];
    }
    reply(node, message, at);
}

static size_t frame_size(const pb_node *node)
{
    size_t size = 0;
    for (unsigned line = 0; line < node->chain_count; line++) size += node->chains[line].size;
    return size;
}

/* In 32 bits, since a small board has no wider division. */
static uint32_t wire_us(const pb_chain *chain)
{
    uint32_t zero = (uint32_t)chain->t0h + chain->t0l, one = (uint32_t)chain->t1h + chain->t1l;
    uint32_t bit = zero > one ? zero : one;
    return chain->size / 125 * bit + chain->size % 125 * bit / 125;
}

static bool read_chain(const uint8_t *at, const pb_board *board, pb_chain *chain)
{
    *chain = (pb_chain){
        .size = pb_get32(at), .t0h = pb_get16(at + 4), .t0l = pb_get16(at + 6), .t1h = pb_get16(at + 8),
        .t1l = pb_get16(at + 10), .reset_us = pb_get16(at + 12), .inverted = at[14] & 1, .preamble = at[15],
    };
    const uint16_t pulses[] = {chain->t0h, chain->t0l, chain->t1h, chain->t1l};
    for (size_t i = 0; i < 4; i++)
        if (pulses[i] < PB_SHORTEST_PULSE_NS || pulses[i] % board->tick_ns) return false;
    return chain->size > chain->preamble && chain->size <= board->max_bytes;
}

static pb_pin_use pin_use(const pb_board *board, const pb_chain *chains, unsigned line)
{
    if (chains[line].gpio == PB_NO_PIN) return PB_PIN_UNSET;
    for (unsigned other = 0; other < line; other++)
        if (chains[other].gpio == chains[line].gpio) return PB_PIN_TWICE;
    return board->pin_use(chains[line].gpio);
}

static void begin_reset(pb_node *node)
{
    uint16_t longest = 0;
    for (unsigned line = 0; line < node->chain_count; line++)
        if (node->chains[line].reset_us > longest) longest = node->chains[line].reset_us;
    node->sending = false;
    node->free_at_us = node->board->now_us() + longest + 1;
}

static outcome configure(pb_node *node, const uint8_t *payload, size_t size)
{
    const pb_board *board = node->board;
    const outcome refused = {.result = BAD_CONFIG};
    unsigned count = size >= CONFIG_HEADER ? payload[2] : 0;
    if (count == 0 || count > board->max_chains || count > PB_MAX_CHAINS) return refused;
    bool has_pins = size == CONFIG_HEADER + count * CHAIN_WITH_PIN;
    if (!has_pins && size != CONFIG_HEADER + count * CHAIN_WITHOUT_PIN) return refused;

    pb_chain chains[PB_MAX_CHAINS];
    uint64_t total = 0;
    for (unsigned line = 0; line < count; line++) {
        const uint8_t *at = payload + CONFIG_HEADER + line * (has_pins ? CHAIN_WITH_PIN : CHAIN_WITHOUT_PIN);
        if (!read_chain(at, board, &chains[line])) return refused;
        total += chains[line].size;
        chains[line].gpio = has_pins && at[16] != PB_NO_PIN ? at[16] : board->default_pins[line];
        pb_pin_use use = pin_use(board, chains, line);
        if (use != PB_PIN_FREE) return has_pins ? (outcome){BAD_PIN, chains[line].gpio, (uint8_t)use} : refused;
    }
    if (total > board->max_bytes) return refused;

    node->chain_count = 0;
    node->front_is_lit = false; /* it no longer matches the chains */
    if (!board->configure(chains, count)) return refused;
    memcpy(node->chains, chains, count * sizeof *chains);
    for (unsigned line = 0; line < count; line++) node->wire_us[line] = wire_us(&chains[line]);
    node->chain_count = count;
    node->timeout_us = pb_get16(payload) * 1000u;
    node->boot = PB_STARTED;
    begin_reset(node); /* a pin may only now have begun to rest */
    return (outcome){.result = OK};
}

/* A chain latches when its data has ended, so shorter ones start later and all end together. */
static void begin_frame(pb_node *node, uint64_t now)
{
    uint64_t longest = 0;
    for (unsigned line = 0; line < node->chain_count; line++)
        if (node->wire_us[line] > longest) longest = node->wire_us[line];
    node->frame_end_us = now + longest;
    node->unstarted = (1u << node->chain_count) - 1;
    node->sending = true;
}

/* Returns whether another line is about to be due. */
static bool start_due_lines(pb_node *node, uint64_t now)
{
    bool soon = false;
    const uint8_t *data = node->front + HEADER;
    for (unsigned line = 0; line < node->chain_count; data += node->chains[line++].size) {
        if (!(node->unstarted & 1u << line)) continue;
        uint64_t ends_at = now + node->wire_us[line];
        if (ends_at >= node->frame_end_us) {
            node->board->transmit(line, data, node->chains[line].size);
            node->unstarted &= ~(1u << line);
        } else if (ends_at + SOON_US >= node->frame_end_us) {
            soon = true;
        }
    }
    return soon;
}

static void blank(pb_node *node, uint64_t now)
{
    uint8_t *data = node->front + HEADER;
    for (unsigned line = 0; line < node->chain_count; data += node->chains[line++].size)
        memset(data + node->chains[line].preamble, 0, node->chains[line].size - node->chains[line].preamble);
    node->front_is_lit = false;
    node->counters.timeouts++;
    begin_frame(node, now);
}

static void act_on_waiting(pb_node *node, uint64_t now)
{
    uint8_t *message = node->back;
    outcome done = {.result = OK};
    size_t size = node->waiting - HEADER;
    node->waiting = 0;
    if (message[0] == CONFIG) {
        done = configure(node, message + HEADER, size);
    } else if (node->chain_count == 0) {
        done.result = NOT_CONFIGURED;
    } else if (size != frame_size(node)) {
        done.result = BAD_LENGTH;
    } else {
        node->back = node->front;
        node->front = message;
        node->front_is_lit = true;
        node->heard_at_us = now;
        node->counters.shown++;
        begin_frame(node, now);
        start_due_lines(node, now);
    }
    reply_status(node, message[1], done);
}

bool pb_poll(pb_node *node)
{
    if (node->sending && !node->unstarted && !node->board->busy()) begin_reset(node);
    uint64_t now = node->board->now_us();
    if (!node->sending && now >= node->free_at_us) {
        if (node->waiting)
            act_on_waiting(node, now);
        else if (node->front_is_lit && node->timeout_us && now - node->heard_at_us > node->timeout_us)
            blank(node, now);
    }
    bool line_soon = node->unstarted && start_due_lines(node, now);
    return line_soon || (node->waiting && now + SOON_US >= node->frame_end_us);
}

static void take_message(pb_node *node, size_t size)
{
    uint8_t type = node->back[0], sequence = node->back[1];
    if (type == HELLO) {
        reply_info(node, sequence, size > HEADER ? node->back[HEADER] : 1);
    } else if (type == CONFIG || type == FRAME) {
        node->waiting = size;
        refill(node);
        pb_poll(node);
    } else {
        if (type == GOODBYE) node->front_is_lit = false; /* so nothing is left for the timeout to blank */
        reply_status(node, sequence, (outcome){.result = type == GOODBYE ? OK : UNKNOWN_TYPE});
    }
}

void pb_receive(pb_node *node, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        if (i % DECODED_A_TURN == 0) refill(node);
        if (node->waiting && bytes[i]) { /* the bridge did not wait for its answer: the newer message wins */
            node->waiting = 0;
            node->counters.overruns++;
        }
        size_t length = 0, capacity = PB_BUFFER_SIZE(node->board->max_bytes);
        pb_event event = pb_decode(&node->decoder, bytes[i], node->back, capacity, &length);
        if (event == PB_MESSAGE) {
            take_message(node, length);
        } else if (event != PB_NOTHING) {
            ++*(event == PB_BAD_CRC ? &node->counters.crc_errors : &node->counters.framing_errors);
            reply_status(node, 0, (outcome){.result = CORRUPT});
        }
    }
}

void pb_init(pb_node *node, const pb_board *board)
{
    *node = (pb_node){.board = board, .front = board->buffers[0], .back = board->buffers[1], .boot = board->boot};
}
