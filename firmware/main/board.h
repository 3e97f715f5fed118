/* The ESP-IDF half of the node. */
#ifndef BOARD_H
#define BOARD_H

#include "pb_node.h"

#define LINES_TICK_NS 25

unsigned lines_init(void); /* returns how many there are */
bool lines_configure(unsigned line, const pb_chain *chain);
void lines_transmit(unsigned line, const uint8_t *data, size_t size);
bool lines_busy(void);

void link_init(void);
size_t link_read(uint8_t *buffer, size_t capacity, bool may_sleep);
void link_write(const uint8_t *bytes, size_t size);

#endif
