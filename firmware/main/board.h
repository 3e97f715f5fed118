/* The ESP-IDF half of the node, for ESP-IDF 5.3 to 6.0. */
#ifndef BOARD_H
#define BOARD_H

#include "pb_node.h"
#include "sdkconfig.h"

#define LINES_TICK_NS 25

/* RMT's transmitting channels and blocks of memory. ESP-IDF 6 no longer publishes these. */
#if CONFIG_IDF_TARGET_ESP32
enum { LINES = 8, BLOCKS = 8 };
#elif CONFIG_IDF_TARGET_ESP32S3
enum { LINES = 4, BLOCKS = 8 };
#elif CONFIG_IDF_TARGET_ESP32C3
enum { LINES = 2, BLOCKS = 4 };
#else
#error "the node runs on the ESP32, ESP32-S3 and ESP32-C3"
#endif

void pins_init(uint8_t defaults[PB_MAX_CHAINS]); /* before any driver has taken one */
pb_pin_use pins_use(unsigned gpio);

bool lines_configure(const pb_chain *chains, unsigned count);
void lines_transmit(unsigned line, const uint8_t *data, size_t size);
bool lines_busy(void);
uint32_t lines_underruns(void);

void link_init(void);
pb_link link_in_use(void);
size_t link_read(uint8_t *buffer, size_t capacity, bool may_sleep);
void link_write(const uint8_t *bytes, size_t size);

#endif
