/* The pixel lines, on RMT. Each channel sends from a ring of words, one a bit, and asks for more at every half. */
#include "board.h"

#define RMT_TX_CONF0(channel) REG(0x60016010 + 4 * (channel))
#define RMT_INT_RAW REG(0x60016038)
#define RMT_INT_CLR REG(0x60016044)
#define RMT_TX_LIM(channel) REG(0x60016058 + 4 * (channel))
#define RMT_SYS_CONF REG(0x60016068)
#define RMT_MEMORY ((volatile uint32_t *)0x60016400)
#define GPIO_OUT_W1TC REG(0x6000400C)
#define GPIO_ENABLE_W1TS REG(0x60004024)
#define GPIO_OUT_SEL_CFG(gpio) REG(0x60004554 + 4 * (gpio))
#define IO_MUX(gpio) REG(0x60009004 + 4 * (gpio))

#define TX_START BIT(0)
#define RESET_POINTERS (BIT(1) | BIT(2))
#define WRAP BIT(4)
#define IDLE_LOW BIT(6)
#define UNDIVIDED BIT(8)
#define CONF_UPDATE BIT(24)
#define ENDED(channel) BIT(channel)
#define HALF_SENT(channel) BIT(8 + (channel))
#define INVERT BIT(8)

#define BLOCKS 4
#define BLOCK_WORDS 48u
#define TURN_WORDS 24u /* so that filling the larger ring does not starve the smaller */
#define FETCHED_AHEAD 2u
#define RMT_SIGNAL 51u
#define PLAIN_SIGNAL 128u

static struct line {
    volatile uint32_t *ring, *ring_end, *next;
    uint32_t symbols[2], route, bit_ns;
    uint8_t gpio;
    const uint8_t *data, *data_end; /* `data` is NULL once the end is in the ring */
    uint32_t room, written;         /* in words */
    uint32_t started_at;            /* in ticks of the system timer */
    bool busy, late;
} lines[LINES];
static unsigned line_count;
static uint32_t underruns;
static bool has_moved;

/* rmt_ll_enable_bus_clock, rmt_ll_reset_register, rmt_hal_init, rmt_ll_set_group_clock_src */
void lines_init(void)
{
    SYSTEM_PERIP_CLK_EN0 |= BIT(9);
    SYSTEM_PERIP_RST_EN0 |= BIT(9);
    SYSTEM_PERIP_RST_EN0 &= ~BIT(9);
    RMT_SYS_CONF = BIT(26) | 3u << 24 | BIT(0); /* running, from the crystal undivided; direct access to the memory */
}

pb_pin_use lines_pin_use(unsigned gpio)
{
    if (gpio <= 10) return PB_PIN_FREE;
    return gpio <= 17 ? PB_PIN_FLASH : gpio <= 19 ? PB_PIN_USB : gpio <= 21 ? PB_PIN_UART : PB_PIN_MISSING;
}

static uint32_t symbol(uint16_t high_ns, uint16_t low_ns)
{
    return high_ns / LINES_TICK_NS | BIT(15) | low_ns / LINES_TICK_NS << 16;
}

/* rmt_new_tx_channel */
bool lines_configure(const pb_chain *chains, unsigned count)
{
    for (unsigned number = 0; number < line_count; number++) { /* a pin that is given up goes on resting */
        GPIO_OUT_W1TC = BIT(lines[number].gpio);
        GPIO_OUT_SEL_CFG(lines[number].gpio) = PLAIN_SIGNAL | (lines[number].route & INVERT);
    }
    line_count = count;
    for (unsigned number = 0; number < count; number++) {
        const pb_chain *chain = &chains[number];
        unsigned blocks = pb_blocks(number, count, LINES, BLOCKS);
        volatile uint32_t *ring = RMT_MEMORY + number * BLOCK_WORDS;
        lines[number] = (struct line){
            .ring = ring, .ring_end = ring + blocks * BLOCK_WORDS, .bit_ns = pb_bit_ns(chain), .gpio = chain->gpio,
            .symbols = {symbol(chain->t0h, chain->t0l), symbol(chain->t1h, chain->t1l)},
            .route = (RMT_SIGNAL + number) | (chain->inverted ? INVERT : 0),
        };
        RMT_TX_CONF0(number) = blocks << 16 | UNDIVIDED | IDLE_LOW | WRAP; /* and no carrier, which is on at reset */
        RMT_TX_LIM(number) = blocks * BLOCK_WORDS / 2;
        RMT_TX_CONF0(number) |= CONF_UPDATE;
        GPIO_OUT_SEL_CFG(chain->gpio) = lines[number].route;
        GPIO_ENABLE_W1TS = BIT(chain->gpio);
        IO_MUX(chain->gpio) = 1u << 12 | 2u << 10; /* the GPIO function at the usual drive, with no pull */
    }
    return true;
}

/* Every half of a ring is a whole number of turns, and of bytes. */
static void take_a_turn(struct line *line)
{
    volatile uint32_t *word = line->next, *end = word + TURN_WORDS;
    const uint32_t *symbols = line->symbols;
    const uint8_t *data = line->data;
    for (; word < end && data < line->data_end; word += 8) {
        unsigned byte = *data++;
        word[0] = symbols[byte >> 7], word[1] = symbols[byte >> 6 & 1], word[2] = symbols[byte >> 5 & 1];
        word[3] = symbols[byte >> 4 & 1], word[4] = symbols[byte >> 3 & 1], word[5] = symbols[byte >> 2 & 1];
        word[6] = symbols[byte >> 1 & 1], word[7] = symbols[byte & 1];
    }
    if (word < end) *word = 0; /* the end */
    line->data = word < end ? NULL : data;
    line->next = end == line->ring_end ? line->ring : end;
    line->room -= TURN_WORDS;
    line->written += TURN_WORDS;
}

/* The channel and the timer run from one crystal, so the time tells which word the channel has reached. */
static bool has_reached(const struct line *line, uint32_t word)
{
    uint64_t elapsed = (uint64_t)(chip_ticks() - line->started_at) * 1000;
    return line->bit_ns && elapsed >= (uint64_t)word * line->bit_ns * TICKS_A_US;
}

void lines_refill(void)
{
    uint32_t events = RMT_INT_RAW;
    if (events) RMT_INT_CLR = events, has_moved = true;
    for (unsigned number = 0; number < line_count; number++) {
        struct line *line = &lines[number];
        if (!line->busy) continue;
        if (events & HALF_SENT(number)) line->room += (uint32_t)(line->ring_end - line->ring) / 2;
        if (line->room && line->data) {
            uint32_t first = line->written;
            take_a_turn(line);
            line->late |= has_reached(line, first - FETCHED_AHEAD);
        }
        if (events & ENDED(number)) {
            line->busy = false;
            underruns += line->late;
        }
    }
}

/* rmt_tx_do_transaction */
void lines_transmit(unsigned number, const uint8_t *data, size_t size)
{
    struct line *line = &lines[number];
    RMT_TX_CONF0(number) |= RESET_POINTERS;
    RMT_TX_CONF0(number) &= ~RESET_POINTERS;
    line->data = data, line->data_end = data + size, line->next = line->ring;
    line->room = (uint32_t)(line->ring_end - line->ring), line->written = 0, line->late = false;
    while (line->room && line->data) {
        lines_refill();
        take_a_turn(line);
    }
    lines_refill();
    RMT_INT_CLR = HALF_SENT(number) | ENDED(number);
    RMT_TX_CONF0(number) |= CONF_UPDATE;
    line->started_at = chip_ticks();
    RMT_TX_CONF0(number) |= TX_START;
    line->busy = true;
}

bool lines_busy(void) { return lines[0].busy || lines[1].busy; }
uint32_t lines_underruns(void) { return underruns; }

bool lines_are_alive(void)
{
    bool alive = has_moved || !lines_busy();
    has_moved = false;
    return alive;
}
