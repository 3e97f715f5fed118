/* Packets of the node protocol: COBS between zero bytes, around a message and its CRC-32. */
#ifndef PB_PACKET_H
#define PB_PACKET_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define PB_CRC_SIZE 4

typedef enum { PB_NOTHING, PB_MESSAGE, PB_BAD_FRAMING, PB_BAD_CRC } pb_event;

typedef struct {
    size_t length;
    uint32_t crc;
    uint8_t run;      /* data bytes left before the next code byte */
    bool started;
    bool zero_is_due; /* the run just ended stands for a zero, unless the packet ends with it */
    bool overflowed;
} pb_decoder;

/* Takes one byte. On PB_MESSAGE, `buffer` holds `*size` bytes, without their CRC. */
pb_event pb_decode(pb_decoder *decoder, uint8_t byte, uint8_t *buffer, size_t capacity, size_t *size);

/* Adds the CRC to `message`, which needs room for it, and writes the packet: size + 7 bytes.
 * For messages under 250 bytes. `meanwhile`, unless NULL, is called with `context` every few bytes. */
size_t pb_encode(uint8_t *message, size_t size, uint8_t *packet, void (*meanwhile)(void *), void *context);

static inline uint16_t pb_get16(const uint8_t *at) { return (uint16_t)(at[0] | at[1] << 8); }
static inline uint32_t pb_get32(const uint8_t *at) { return pb_get16(at) | (uint32_t)pb_get16(at + 2) << 16; }

static inline uint8_t *pb_put(uint8_t *at, uint32_t value, unsigned bytes)
{
    for (unsigned i = 0; i < bytes; i++) *at++ = (uint8_t)(value >> 8 * i);
    return at;
}

#endif
