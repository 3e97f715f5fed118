/* The pixel lines, on RMT. An interrupt refills each half of a channel's memory while the other half is sent. */
#include "board.h"
#include "driver/gpio.h"
#include "driver/rmt_tx.h"
#include "esp_attr.h"
#include "esp_timer.h"
#include "freertos/FreeRTOS.h"
#include "soc/soc_caps.h"

#define LONGEST_TICKS 0x7FFF
#define ABOVE_THE_LINKS 2 /* interrupt priority: the next frame arrives while this one is sent */

static struct line {
    rmt_encoder_t timed; /* first, so that a pointer to it is one to the line */
    rmt_encoder_handle_t bytes;
    rmt_channel_handle_t channel;
    pb_chain chain;
    uint32_t bit_ns, written; /* symbols of this transmission */
    int64_t started_at_us;
    volatile bool busy, late;
} lines[LINES];
static unsigned line_count;
static volatile uint32_t underruns;
/* Held from reading the clock until the channel has started: an interrupt between would make every refill look late. */
static portMUX_TYPE starting = portMUX_INITIALIZER_UNLOCKED;

/* RMT has no flag for running out: it sends the old half again. But the time tells which symbol it has reached. */
static size_t IRAM_ATTR encode(
    rmt_encoder_t *encoder, rmt_channel_handle_t channel, const void *data, size_t size, rmt_encode_state_t *state)
{
    struct line *line = (struct line *)encoder;
    if (line->written && line->bit_ns)
        line->late |= (esp_timer_get_time() - line->started_at_us) * 1000 >= (int64_t)(line->written - 2) * line->bit_ns;
    if (line->written == size * 8) {
        *state = RMT_ENCODING_COMPLETE;
        return 0;
    }
    size_t count = line->bytes->encode(line->bytes, channel, data, size, state);
    /* An end marker that does not fit takes one more refill. Withholding "complete" brings that one here to be timed. */
    if (*state & RMT_ENCODING_MEM_FULL) *state = RMT_ENCODING_MEM_FULL;
    if (!line->written) { /* within rmt_transmit, as the channel is idle; it starts the channel next */
        portENTER_CRITICAL(&starting);
        line->started_at_us = esp_timer_get_time();
    }
    line->written += count;
    return count;
}

static esp_err_t IRAM_ATTR reset(rmt_encoder_t *encoder)
{
    struct line *line = (struct line *)encoder;
    return line->bytes->reset(line->bytes);
}

static bool IRAM_ATTR on_done(rmt_channel_handle_t channel, const rmt_tx_done_event_data_t *event, void *context)
{
    struct line *line = context;
    (void)channel;
    (void)event;
    underruns += line->late;
    line->busy = false;
    return false;
}

/* The driver lets go of the pin, so a pull keeps it at rest. */
static void close_line(struct line *line)
{
    if (line->channel) {
        gpio_pull_mode_t rest = line->chain.inverted ? GPIO_PULLUP_ONLY : GPIO_PULLDOWN_ONLY;
        gpio_set_pull_mode((gpio_num_t)line->chain.gpio, rest);
        rmt_disable(line->channel);
        rmt_del_channel(line->channel);
        gpio_set_pull_mode((gpio_num_t)line->chain.gpio, rest); /* ESP-IDF 5.3 has just pulled it up */
    }
    line->channel = NULL;
}

static bool open_line(struct line *line, const pb_chain *chain, unsigned blocks)
{
    const rmt_tx_channel_config_t config = {
        .gpio_num = (gpio_num_t)chain->gpio,
        .clk_src = RMT_CLK_SRC_DEFAULT,
        .resolution_hz = 1000000000 / LINES_TICK_NS,
        .mem_block_symbols = blocks * SOC_RMT_MEM_WORDS_PER_CHANNEL,
        .trans_queue_depth = 2,
        .intr_priority = ABOVE_THE_LINKS,
        .flags.invert_out = chain->inverted,
    };
    const rmt_tx_event_callbacks_t callbacks = {.on_trans_done = on_done};
    return rmt_new_tx_channel(&config, &line->channel) == ESP_OK
        && rmt_tx_register_event_callbacks(line->channel, &callbacks, line) == ESP_OK
        && rmt_enable(line->channel) == ESP_OK;
}

static rmt_symbol_word_t symbol(uint16_t high_ns, uint16_t low_ns)
{
    return (rmt_symbol_word_t){
        .level0 = 1, .duration0 = high_ns / LINES_TICK_NS & LONGEST_TICKS,
        .level1 = 0, .duration1 = low_ns / LINES_TICK_NS & LONGEST_TICKS,
    };
}

static bool set_pulses(struct line *line, const pb_chain *chain)
{
    const rmt_bytes_encoder_config_t config = {
        .bit0 = symbol(chain->t0h, chain->t0l),
        .bit1 = symbol(chain->t1h, chain->t1l),
        .flags.msb_first = 1,
    };
    if (line->bytes) rmt_del_encoder(line->bytes);
    line->bytes = NULL;
    line->timed = (rmt_encoder_t){.encode = encode, .reset = reset};
    line->chain = *chain;
    line->bit_ns = pb_bit_ns(chain);
    return rmt_new_bytes_encoder(&config, &line->bytes) == ESP_OK;
}

bool lines_configure(const pb_chain *chains, unsigned count)
{
    bool same_pins = count == line_count;
    for (unsigned i = 0; i < count; i++)
        same_pins &= lines[i].chain.gpio == chains[i].gpio && lines[i].chain.inverted == chains[i].inverted;
    if (!same_pins) /* all of them, as the memory is shared out anew; the driver takes the lowest free channel */
        for (unsigned i = 0; i < LINES; i++) close_line(&lines[i]);
    line_count = 0;
    for (unsigned i = 0; i < count; i++) {
        if (!set_pulses(&lines[i], &chains[i])) return false;
        if (!same_pins && !open_line(&lines[i], &chains[i], pb_blocks(i, count, LINES, BLOCKS))) return false;
    }
    line_count = count;
    return true;
}

void lines_transmit(unsigned number, const uint8_t *data, size_t size)
{
    struct line *line = &lines[number];
    const rmt_transmit_config_t config = {.loop_count = 0};
    line->written = 0;
    line->late = false;
    line->busy = true;
    esp_err_t result = rmt_transmit(line->channel, &line->timed, data, size, &config);
    if (line->written) portEXIT_CRITICAL(&starting);
    if (result != ESP_OK) {
        underruns += 1; /* the pixels did not get this frame either */
        line->busy = false;
    }
}

bool lines_busy(void)
{
    for (unsigned i = 0; i < line_count; i++)
        if (lines[i].busy) return true;
    return false;
}

uint32_t lines_underruns(void) { return underruns; }
