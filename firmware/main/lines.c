/* The pixel lines, on RMT. */
#include <stdlib.h>

#include "board.h"
#include "driver/rmt_tx.h"
#include "esp_attr.h"
#include "sdkconfig.h"
#include "soc/soc_caps.h"

#define LONGEST_TICKS 0x7FFF

static struct line {
    int gpio;
    bool inverted;
    volatile bool busy;
    rmt_channel_handle_t channel;
    rmt_encoder_handle_t encoder;
} lines[PB_MAX_CHAINS];
static unsigned line_count;

static bool IRAM_ATTR on_done(rmt_channel_handle_t channel, const rmt_tx_done_event_data_t *event, void *line)
{
    (void)channel;
    (void)event;
    ((struct line *)line)->busy = false;
    return false;
}

static bool open_channel(struct line *line, bool inverted)
{
    if (line->channel) {
        rmt_disable(line->channel);
        rmt_del_channel(line->channel);
        line->channel = NULL;
    }
    /* Fewer lines get more memory each, and so more time for the interrupt that refills it. */
    const rmt_tx_channel_config_t config = {
        .gpio_num = (gpio_num_t)line->gpio,
        .clk_src = RMT_CLK_SRC_DEFAULT,
        .resolution_hz = 1000000000 / LINES_TICK_NS,
        .mem_block_symbols = SOC_RMT_TX_CANDIDATES_PER_GROUP / line_count * SOC_RMT_MEM_WORDS_PER_CHANNEL,
        .trans_queue_depth = 2,
        .flags.invert_out = inverted,
    };
    const rmt_tx_event_callbacks_t callbacks = {.on_trans_done = on_done};
    line->inverted = inverted;
    return rmt_new_tx_channel(&config, &line->channel) == ESP_OK
        && rmt_tx_register_event_callbacks(line->channel, &callbacks, line) == ESP_OK
        && rmt_enable(line->channel) == ESP_OK;
}

unsigned lines_init(void)
{
    for (const char *at = CONFIG_PB_PINS; *at && line_count < SOC_RMT_TX_CANDIDATES_PER_GROUP;) {
        char *end;
        long gpio = strtol(at, &end, 10);
        if (end != at) lines[line_count++].gpio = (int)gpio;
        at = *end ? end + 1 : end;
    }
    /* Opened now, so that the pins rest low and do not float until the bridge speaks. */
    for (unsigned i = 0; i < line_count; i++) open_channel(&lines[i], false);
    return line_count;
}

static rmt_symbol_word_t symbol(uint16_t high_ns, uint16_t low_ns)
{
    return (rmt_symbol_word_t){
        .level0 = 1, .duration0 = high_ns / LINES_TICK_NS & LONGEST_TICKS,
        .level1 = 0, .duration1 = low_ns / LINES_TICK_NS & LONGEST_TICKS,
    };
}

bool lines_configure(unsigned number, const pb_chain *chain)
{
    struct line *line = &lines[number];
    if ((!line->channel || line->inverted != chain->inverted) && !open_channel(line, chain->inverted)) return false;
    if (line->encoder) rmt_del_encoder(line->encoder);
    line->encoder = NULL;
    const rmt_bytes_encoder_config_t config = {
        .bit0 = symbol(chain->t0h, chain->t0l),
        .bit1 = symbol(chain->t1h, chain->t1l),
        .flags.msb_first = 1,
    };
    return rmt_new_bytes_encoder(&config, &line->encoder) == ESP_OK;
}

void lines_transmit(unsigned number, const uint8_t *data, size_t size)
{
    struct line *line = &lines[number];
    const rmt_transmit_config_t config = {.loop_count = 0};
    line->busy = true;
    if (rmt_transmit(line->channel, line->encoder, data, size, &config) != ESP_OK) line->busy = false;
}

bool lines_busy(void)
{
    for (unsigned i = 0; i < line_count; i++)
        if (lines[i].busy) return true;
    return false;
}
