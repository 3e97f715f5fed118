/* A pixelbridge node, in portable C: no allocation, no clock and no hardware of its own.
 * docs/node-protocol.md specifies what it speaks. */
#ifndef PB_NODE_H
#define PB_NODE_H

#include "pb_packet.h"

#define PB_VERSION 2
#define PB_MAX_CHAINS 8
#define PB_MAX_NAME 32
#define PB_NO_PIN 0xFF
/* RMT needs over 3 periods of its 80 MHz bus and 5 of its own 40 MHz, which is 162.5 ns. */
#define PB_SHORTEST_PULSE_NS 175
/* The room that each of the two buffers needs, for frames of up to `bytes`. */
#define PB_BUFFER_SIZE(bytes) (((bytes) < 256 ? 256 : (bytes)) + 2 + PB_CRC_SIZE)

typedef struct {
    uint32_t size;
    uint16_t t0h, t0l, t1h, t1l; /* ns */
    uint16_t reset_us;
    bool inverted;
    uint8_t preamble; /* bytes at the start that are not levels */
    uint8_t gpio;
} pb_chain;

typedef enum { PB_PIN_FREE, PB_PIN_MISSING, PB_PIN_FLASH, PB_PIN_USB, PB_PIN_UART, PB_PIN_TWICE, PB_PIN_UNSET } pb_pin_use;
typedef enum { PB_LINK_UART, PB_LINK_USB } pb_link;
typedef enum { PB_STARTED, PB_CRASHED, PB_BROWNED_OUT } pb_boot;

/* What the core needs of a board. */
typedef struct {
    const char *name;
    uint8_t max_chains;
    uint32_t max_bytes;
    uint16_t tick_ns;
    uint8_t *buffers[2];
    uint8_t default_pins[PB_MAX_CHAINS]; /* PB_NO_PIN for a line that has none */
    pb_boot boot;
    pb_pin_use (*pin_use)(unsigned gpio);
    pb_link (*link)(void); /* that of the last bytes, on which `reply` answers */
    uint64_t (*now_us)(void);
    void (*reply)(const uint8_t *packet, size_t size);
    /* Called only while no line is busy. */
    bool (*configure)(const pb_chain *chains, unsigned count);
    /* Starts a line and returns. `data` stays untouched until `busy` has returned false. */
    void (*transmit)(unsigned line, const uint8_t *data, size_t size);
    bool (*busy)(void);
    uint32_t (*underruns)(void); /* transmissions since boot whose data came too late for the hardware */
    /* For a board that polls its lines: called all through the core's longer jobs. NULL if an interrupt feeds them. */
    void (*refill)(void);
} pb_board;

typedef struct {
    uint32_t shown, crc_errors, framing_errors, overruns, timeouts;
} pb_counters;

typedef struct {
    const pb_board *board;
    pb_decoder decoder;
    pb_counters counters;
    uint8_t *front, *back; /* on the wire; being received */
    size_t waiting;        /* the size of a whole message in `back` that waits for the wire */
    pb_chain chains[PB_MAX_CHAINS];
    uint32_t wire_us[PB_MAX_CHAINS];
    pb_boot boot;          /* until a bridge has configured it, and so has heard */
    unsigned chain_count;  /* 0 until configured */
    unsigned unstarted;    /* a bit for each line that has yet to start this frame */
    bool sending, front_is_lit;
    uint32_t timeout_us;
    uint64_t frame_end_us, free_at_us, heard_at_us;
} pb_node;

void pb_init(pb_node *node, const pb_board *board);
void pb_receive(pb_node *node, const uint8_t *bytes, size_t size);
/* Call often. While it returns true, call again without sleeping: a line is about to start. */
bool pb_poll(pb_node *node);

/* The ns that every bit takes; 0 if zeros and ones differ, so that a line's progress cannot be told from the time. */
static inline uint32_t pb_bit_ns(const pb_chain *chain)
{
    uint32_t zero = (uint32_t)chain->t0h + chain->t0l;
    return zero == (uint32_t)chain->t1h + chain->t1l ? zero : 0;
}

/* A line's share of RMT memory. Its blocks begin at its own channel's, and only the first `channels` can transmit,
 * so the last line gets all that lies beyond those. */
static inline unsigned pb_blocks(unsigned line, unsigned lines, unsigned channels, unsigned blocks)
{
    if (channels == blocks) return (blocks + line) / lines;
    if (lines == 1) return blocks;
    return line == lines - 1 ? blocks - (channels - 1) : (channels - 1 + line) / (lines - 1);
}

#endif
