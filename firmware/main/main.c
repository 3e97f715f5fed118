#include "board.h"
#include "esp_system.h"
#include "esp_task_wdt.h"
#include "esp_timer.h"

static uint8_t buffers[2][PB_BUFFER_SIZE(CONFIG_PB_MAX_BYTES)];

static uint64_t now_us(void) { return (uint64_t)esp_timer_get_time(); }

/* With the console off, this is the only word of a panic. */
static pb_boot boot(void)
{
    esp_reset_reason_t reason = esp_reset_reason();
    if (reason == ESP_RST_PANIC || reason == ESP_RST_INT_WDT || reason == ESP_RST_TASK_WDT) return PB_CRASHED;
    return reason == ESP_RST_BROWNOUT ? PB_BROWNED_OUT : PB_STARTED;
}

void app_main(void)
{
    static pb_board board = {
        .name = "pixelbridge " CONFIG_IDF_TARGET,
        .max_chains = LINES,
        .max_bytes = CONFIG_PB_MAX_BYTES,
        .tick_ns = LINES_TICK_NS,
        .buffers = {buffers[0], buffers[1]},
        .pin_use = pins_use,
        .link = link_in_use,
        .now_us = now_us,
        .reply = link_write,
        .configure = lines_configure,
        .transmit = lines_transmit,
        .busy = lines_busy,
        .underruns = lines_underruns,
    };
    static pb_node node;
    static uint8_t received[256];

    pins_init(board.default_pins);
    link_init();
    board.boot = boot();
    pb_init(&node, &board);
    esp_task_wdt_add(NULL);
    for (;;) {
        bool hurry = pb_poll(&node);
        pb_receive(&node, received, link_read(received, sizeof received, !hurry));
        esp_task_wdt_reset();
    }
}
