#include "board.h"
#include "esp_timer.h"
#include "sdkconfig.h"

static uint8_t buffers[2][PB_BUFFER_SIZE(CONFIG_PB_MAX_BYTES)];

static uint64_t now_us(void) { return (uint64_t)esp_timer_get_time(); }

void app_main(void)
{
    static pb_board board = {
        .name = "pixelbridge " CONFIG_IDF_TARGET,
        .max_bytes = CONFIG_PB_MAX_BYTES,
        .tick_ns = LINES_TICK_NS,
        .buffers = {buffers[0], buffers[1]},
        .now_us = now_us,
        .reply = link_write,
        .configure = lines_configure,
        .transmit = lines_transmit,
        .busy = lines_busy,
    };
    static pb_node node;
    static uint8_t received[256];

    board.max_chains = (uint8_t)lines_init();
    link_init();
    pb_init(&node, &board);
    for (;;) {
        bool hurry = pb_poll(&node);
        pb_receive(&node, received, link_read(received, sizeof received, !hurry));
    }
}
