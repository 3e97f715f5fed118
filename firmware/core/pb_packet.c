#include "pb_packet.h"

#define CRC_POLYNOMIAL 0xEDB88320u
#define CRC_OF_A_WHOLE_MESSAGE 0x2144DF1Cu /* what any message gives with its own CRC behind it */
#define FULL_RUN 0xFF
#define ENCODED_A_TURN 4

#define CRC_BIT(crc) ((crc) >> 1 ^ ((crc) & 1 ? CRC_POLYNOMIAL : 0))
#define CRC_1(n) CRC_BIT(CRC_BIT(CRC_BIT(CRC_BIT((uint32_t)(n)))))
#define CRC_4(n) CRC_1(n), CRC_1(n + 1), CRC_1(n + 2), CRC_1(n + 3)

/* By the nibble: a board that refills its lines from the main loop has little time for a byte. */
static uint32_t crc_add(uint32_t crc, uint8_t byte)
{
    static const uint32_t table[16] = {CRC_4(0), CRC_4(4), CRC_4(8), CRC_4(12)};
    crc = ~crc ^ byte;
    crc = crc >> 4 ^ table[crc & 15];
    return ~(crc >> 4 ^ table[crc & 15]);
}

static void store(pb_decoder *decoder, uint8_t byte, uint8_t *buffer, size_t capacity)
{
    if (decoder->length == capacity) {
        decoder->overflowed = true;
        return;
    }
    buffer[decoder->length++] = byte;
    decoder->crc = crc_add(decoder->crc, byte);
}

pb_event pb_decode(pb_decoder *decoder, uint8_t byte, uint8_t *buffer, size_t capacity, size_t *size)
{
    if (byte == 0) {
        pb_decoder ended = *decoder;
        *decoder = (pb_decoder){0};
        if (!ended.started) return PB_NOTHING;
        if (ended.run || ended.overflowed || ended.length < 2 + PB_CRC_SIZE) return PB_BAD_FRAMING;
        if (ended.crc != CRC_OF_A_WHOLE_MESSAGE) return PB_BAD_CRC;
        *size = ended.length - PB_CRC_SIZE;
        return PB_MESSAGE;
    }
    decoder->started = true;
    if (decoder->run) {
        decoder->run--;
        store(decoder, byte, buffer, capacity);
    } else {
        if (decoder->zero_is_due) store(decoder, 0, buffer, capacity);
        decoder->run = (uint8_t)(byte - 1);
        decoder->zero_is_due = byte != FULL_RUN;
    }
    return PB_NOTHING;
}

size_t pb_encode(uint8_t *message, size_t size, uint8_t *packet, void (*meanwhile)(void *), void *context)
{
    uint32_t crc = 0;
    for (size_t i = 0; i < size; i++) {
        if (meanwhile && i % ENCODED_A_TURN == 0) meanwhile(context);
        crc = crc_add(crc, message[i]);
    }
    pb_put(message + size, crc, PB_CRC_SIZE);

    size_t code_at = 1, end = 2;
    packet[0] = 0;
    for (size_t i = 0; i < size + PB_CRC_SIZE; i++, end++) {
        if (meanwhile && i % ENCODED_A_TURN == 0) meanwhile(context);
        packet[end] = message[i];
        if (message[i] == 0) {
            packet[code_at] = (uint8_t)(end - code_at);
            code_at = end;
        }
    }
    packet[code_at] = (uint8_t)(end - code_at);
    packet[end] = 0;
    return end + 1;
}
