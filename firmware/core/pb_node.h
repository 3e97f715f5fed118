/* A pixelbridge node, in portable C: no allocation, no clock and no hardware of its own.
 * docs/node-protocol.md specifies what it speaks. */
#ifndef PB_NODE_H
#define PB_NODE_H

#include "pb_packet.h"

#define PB_VERSION 1
#define PB_MAX_CHAINS 8
#define PB_MAX_NAME 32
/* The room that each of the two buffers needs, for frames of up to `bytes`. */
#define PB_BUFFER_SIZE(bytes) (((bytes) < 256 ? 256 : (bytes)) + 2 + PB_CRC_SIZE)

typedef struct {
    uint32_t size;
    uint16_t t0h, t0l, t1h, t1l; /* ns */
    uint16_t reset_us;
    bool inverted;
    uint8_t preamble; /* bytes at the start that are not levels */
} pb_chain;

/* What the core needs of a board. */
typedef struct {
    const char *name;
    uint8_t max_chains;
    uint32_t max_bytes;
    uint16_t tick_ns;
    uint8_t *buffers[2];
    uint64_t (*now_us)(void);
    void (*reply)(const uint8_t *packet, size_t size);
    /* Called only while no line is busy. */
    bool (*configure)(unsigned line, const pb_chain *chain);
    /* Starts a line and returns. `data` stays untouched until `busy` has returned false. */
    void (*transmit)(unsigned line, const uint8_t *data, size_t size);
    bool (*busy)(void);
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

#endif
