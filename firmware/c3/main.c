#include "board.h"

#define MAX_BYTES 16384
#define READ_A_TURN 16 /* few, so that a line that is due to start is not kept waiting */

static uint8_t buffers[2][PB_BUFFER_SIZE(MAX_BYTES)];

void node_main(void)
{
    static pb_board board = {
        .name = "pixelbridge esp32c3",
        .max_chains = LINES,
        .max_bytes = MAX_BYTES,
        .tick_ns = LINES_TICK_NS,
        .buffers = {buffers[0], buffers[1]},
        .default_pins = {4, 5},
        .pin_use = lines_pin_use,
        .link = link_in_use,
        .now_us = chip_now_us,
        .reply = link_write,
        .configure = lines_configure,
        .transmit = lines_transmit,
        .busy = lines_busy,
        .underruns = lines_underruns,
        .refill = lines_refill,
    };
    static pb_node node;
    uint8_t received[READ_A_TURN];

    chip_init();
    lines_init();
    link_init();
    board.boot = chip_boot();
    pb_init(&node, &board);
    for (uint8_t turn = 0;; turn++) {
        if (turn == 0 && lines_are_alive()) chip_feed_watchdog();
        pb_poll(&node);
        lines_refill();
        size_t count = link_read(received, sizeof received);
        pb_receive(&node, received, count);
        lines_refill();
        link_send_some();
        lines_refill();
    }
}
