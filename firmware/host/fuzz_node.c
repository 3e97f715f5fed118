/* libFuzzer target. The input is a script: raw bytes, messages with a good CRC, and the passing of time. */
#include <stdlib.h>

#include "pb_node.h"

#define MAX_BYTES 300
#define LINES 3

static uint64_t clock_us, busy_until, reset_over_at[LINES];
static pb_chain chains[LINES];

static uint64_t now_us(void) { return clock_us; }
static bool busy(void) { return clock_us < busy_until; }

static void reply(const uint8_t *packet, size_t size)
{
    if (size < 9 || packet[0] || packet[size - 1]) abort();
}

static pb_pin_use pin_use(unsigned gpio) { return gpio < 200 ? PB_PIN_FREE : PB_PIN_FLASH; }
static pb_link link_in_use(void) { return PB_LINK_USB; }
static uint32_t underruns(void) { return 0; }

static bool configure(const pb_chain *wanted, unsigned count)
{
    if (count > LINES || busy()) abort();
    for (unsigned line = 0; line < count; line++) {
        if (pin_use(wanted[line].gpio) != PB_PIN_FREE) abort();
        chains[line] = wanted[line];
    }
    return wanted[0].reset_us != 0xFFFF;
}

static void transmit(unsigned line, const uint8_t *data, size_t size)
{
    if (line >= LINES || size != chains[line].size || clock_us < reset_over_at[line]) abort();
    volatile uint8_t last = data[size - 1]; /* for the address sanitizer to see */
    (void)last;
    uint64_t end = clock_us + size * 10;
    reset_over_at[line] = end + chains[line].reset_us;
    if (end > busy_until) busy_until = end;
}

int LLVMFuzzerTestOneInput(const uint8_t *script, size_t size)
{
    static uint8_t first[PB_BUFFER_SIZE(MAX_BYTES)], second[PB_BUFFER_SIZE(MAX_BYTES)];
    const pb_board board = {
        .name = "a name that is longer than the protocol allows", .max_chains = LINES, .max_bytes = MAX_BYTES,
        .tick_ns = 1, .buffers = {first, second}, .default_pins = {1, 2, PB_NO_PIN}, .pin_use = pin_use,
        .link = link_in_use, .now_us = now_us, .reply = reply, .configure = configure, .transmit = transmit,
        .busy = busy, .underruns = underruns,
    };
    pb_node node;
    clock_us = busy_until = reset_over_at[0] = reset_over_at[1] = reset_over_at[2] = 0;
    pb_init(&node, &board);
    while (size >= 2) {
        uint8_t step = script[0], message[256], packet[264];
        size_t length = script[1] % 240 < size - 2 ? script[1] % 240 : size - 2;
        for (size_t i = 0; i < length; i++) message[i] = script[2 + i];
        if (step & 1)
            pb_receive(&node, packet, pb_encode(message, length, packet, NULL, NULL));
        else
            pb_receive(&node, message, length);
        clock_us += 1ull << (step >> 3);
        pb_poll(&node);
        script += 2 + length;
        size -= 2 + length;
    }
    return 0;
}
