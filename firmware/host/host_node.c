/* The core on a PC, for tests. Standard input and output are the link; each transmission is a line on
 * standard error: line, start and end in us, the four pulses, the reset, whether inverted, the data, the pin. */
#define _POSIX_C_SOURCE 200809L
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "pb_node.h"

#define MAX_BYTES 8192
#define LINES 4
#define PINS 32

static struct {
    pb_chain chain;
    const uint8_t *data;
    uint8_t at_start[MAX_BYTES];
    uint64_t start, end;
} lines[LINES];

static uint64_t now_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

static void reply(const uint8_t *packet, size_t size)
{
    if (write(STDOUT_FILENO, packet, size) < 0) exit(0);
}

static pb_pin_use pin_use(unsigned gpio) { return gpio < PINS ? PB_PIN_FREE : PB_PIN_MISSING; }
static pb_link link_in_use(void) { return PB_LINK_UART; }
static uint32_t underruns(void) { return 0; }

static bool configure(const pb_chain *chains, unsigned count)
{
    for (unsigned line = 0; line < count; line++) lines[line].chain = chains[line];
    return true;
}

static void transmit(unsigned line, const uint8_t *data, size_t size)
{
    if (lines[line].data) abort();
    memcpy(lines[line].at_start, data, size);
    lines[line].data = data;
    lines[line].start = now_us();
    lines[line].end = lines[line].start + size * 8 * (unsigned)(lines[line].chain.t0h + lines[line].chain.t0l) / 1000;
}

static void finish(unsigned line)
{
    const pb_chain *chain = &lines[line].chain;
    /* Real hardware reads the data all through the transmission. */
    if (memcmp(lines[line].at_start, lines[line].data, chain->size) != 0) abort();
    fprintf(stderr, "%u %llu %llu %u %u %u %u %u %d ", line, (unsigned long long)lines[line].start,
            (unsigned long long)lines[line].end, chain->t0h, chain->t0l, chain->t1h, chain->t1l,
            chain->reset_us, chain->inverted);
    for (size_t i = 0; i < chain->size; i++) fprintf(stderr, "%02x", lines[line].data[i]);
    fprintf(stderr, " %u\n", chain->gpio);
    lines[line].data = NULL;
}

static bool busy(void)
{
    bool any = false;
    for (unsigned line = 0; line < LINES; line++) {
        if (lines[line].data && now_us() >= lines[line].end) finish(line);
        any |= lines[line].data != NULL;
    }
    return any;
}

int main(void)
{
    static uint8_t first[PB_BUFFER_SIZE(MAX_BYTES)], second[PB_BUFFER_SIZE(MAX_BYTES)];
    static char log_buffer[4 * MAX_BYTES];
    const pb_board board = {
        .name = "host", .max_chains = LINES, .max_bytes = MAX_BYTES, .tick_ns = 25, .buffers = {first, second},
        .default_pins = {4, 5, 6, 7}, .pin_use = pin_use, .link = link_in_use, .now_us = now_us, .reply = reply,
        .configure = configure, .transmit = transmit, .busy = busy, .underruns = underruns,
    };
    pb_node node;
    setvbuf(stderr, log_buffer, _IOLBF, sizeof log_buffer);
    pb_init(&node, &board);
    for (;;) {
        struct pollfd link = {.fd = STDIN_FILENO, .events = POLLIN};
        if (poll(&link, 1, pb_poll(&node) ? 0 : 1) <= 0) continue;
        uint8_t received[256];
        ssize_t count = read(STDIN_FILENO, received, sizeof received);
        if (count <= 0) return 0;
        pb_receive(&node, received, (size_t)count);
    }
}
