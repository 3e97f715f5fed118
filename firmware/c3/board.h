/* The node on a bare ESP32-C3, with no interrupts: the main loop polls. The register names are those of Espressif's
 * manual, and each function names the one in ESP-IDF 5.5 that it was checked against. */
#ifndef BOARD_H
#define BOARD_H

#include "pb_node.h"

#define REG(address) (*(volatile uint32_t *)(address))
#define BIT(n) (1u << (n))

#define SYSTEM_PERIP_CLK_EN0 REG(0x600C0010)
#define SYSTEM_PERIP_RST_EN0 REG(0x600C0018)

#define CRYSTAL_HZ 40000000u
#define TICKS_A_US 16u /* of the system timer */
#define LINES 2
#define LINES_TICK_NS (1000000000 / CRYSTAL_HZ)

void node_main(void);

void chip_init(void);
pb_boot chip_boot(void);
void chip_feed_watchdog(void);
uint32_t chip_ticks(void);
uint64_t chip_now_us(void);

void lines_init(void);
pb_pin_use lines_pin_use(unsigned gpio);
bool lines_configure(const pb_chain *chains, unsigned count);
void lines_transmit(unsigned line, const uint8_t *data, size_t size);
/* With two lines, the first has 24 bits' time between asking for data and running out. Call this well within that. */
void lines_refill(void);
bool lines_busy(void);
uint32_t lines_underruns(void);
bool lines_are_alive(void); /* idle, or further on than at the last call */

void link_init(void);
pb_link link_in_use(void);
size_t link_read(uint8_t *buffer, size_t capacity);
void link_write(const uint8_t *bytes, size_t size);
void link_send_some(void);

#endif
