/* The link to the bridge: native USB, or UART 0 while USB is silent. A board may have either. */
#include "board.h"

#define UART_FIFO REG(0x60000000)
#define UART_CLKDIV REG(0x60000014)
#define UART_STATUS REG(0x6000001C)
#define UART_CONF0 REG(0x60000020)
#define UART_CLK_CONF REG(0x60000078)
#define USB_EP1 REG(0x60043000)
#define USB_EP1_CONF REG(0x60043004)

#define USB_WR_DONE BIT(0)
#define USB_HAS_ROOM BIT(1)
#define USB_HAS_DATA BIT(2)
#define UART_RECEIVED(status) ((status) & 0x3FF)
#define UART_UNSENT(status) ((status) >> 16 & 0x3FF)
#define UART_FIFO_SIZE 128

#define BAUD 921600u
#define USB_SILENCE_US 2000000 /* so that noise on an open UART pin cannot spoil packets from USB */
#define QUEUED_A_TURN 16
#define SENT_A_TURN 8

static pb_link link = PB_LINK_UART;
static uint64_t usb_heard_at_us;
static bool usb_has_spoken;
static uint8_t unsent[256], head, tail; /* a ring */

/* uart_ll_set_sclk, uart_ll_set_baudrate, uart_ll_rxfifo_rst. The ROM has set up USB, and the UART's pins and 8N1. */
void link_init(void)
{
    for (uint64_t until = chip_now_us() + 20000; UART_UNSENT(UART_STATUS) && chip_now_us() < until;) continue;
    const uint32_t source_and_dividers = 0x3FFFFF, crystal = 3u << 20, sixteenths = CRYSTAL_HZ * 16 / BAUD;
    UART_CLK_CONF = (UART_CLK_CONF & ~source_and_dividers) | crystal;
    UART_CLKDIV = sixteenths >> 4 | (sixteenths & 15) << 20;
    UART_CONF0 |= BIT(17);
    UART_CONF0 &= ~BIT(17);
}

pb_link link_in_use(void) { return link; }

/* usb_serial_jtag_ll_read_rxfifo, uart_ll_read_rxfifo. USB holds the host back until its packet has been read. */
size_t link_read(uint8_t *buffer, size_t capacity)
{
    size_t count = 0;
    while (count < capacity && USB_EP1_CONF & USB_HAS_DATA) buffer[count++] = (uint8_t)USB_EP1;
    if (count) {
        link = PB_LINK_USB, usb_has_spoken = true;
        return count;
    }
    if (usb_has_spoken) usb_heard_at_us = chip_now_us(), usb_has_spoken = false;
    size_t received = UART_RECEIVED(UART_STATUS);
    while (count < capacity && count < received) buffer[count++] = (uint8_t)UART_FIFO;
    if (count && link == PB_LINK_USB && chip_now_us() - usb_heard_at_us > USB_SILENCE_US) link = PB_LINK_UART;
    return link == PB_LINK_UART ? count : 0;
}

/* If nobody reads the replies, the newest are dropped, and the bridge asks again. */
void link_write(const uint8_t *bytes, size_t size)
{
    if (size > (uint8_t)(tail - head - 1)) return;
    for (size_t i = 0; i < size; i++) {
        if (i % QUEUED_A_TURN == 0) lines_refill();
        unsent[head++] = bytes[i];
    }
    lines_refill();
}

/* usb_serial_jtag_ll_write_txfifo and _flush, uart_ll_write_txfifo */
void link_send_some(void)
{
    for (unsigned count = 0; count < SENT_A_TURN && tail != head; count++) {
        if (link == PB_LINK_USB) {
            if (!(USB_EP1_CONF & USB_HAS_ROOM)) return;
            uint8_t byte = unsent[tail++];
            USB_EP1 = byte;
            /* After each reply, where two zeros meet: a host holds back a USB packet that is full. */
            if (tail == head || !(byte | unsent[tail])) USB_EP1_CONF = USB_WR_DONE;
        } else {
            if (UART_UNSENT(UART_STATUS) >= UART_FIFO_SIZE - 1) return;
            UART_FIFO = unsent[tail++];
        }
    }
}
