/* The link to the bridge: native USB where the chip has it, or UART 0 while USB is silent. */
#include "board.h"
#include "driver/uart.h"
#include "esp_err.h"
#include "esp_timer.h"
#include "freertos/FreeRTOS.h"
#include "soc/soc_caps.h"
#include "soc/uart_pins.h"
#if SOC_USB_SERIAL_JTAG_SUPPORTED
#include "driver/usb_serial_jtag.h"
#endif

/* Both drivers drop input silently when full. The bridge sends one packet at a time, so this is enough. */
#define RECEIVE_BUFFER ((CONFIG_PB_MAX_BYTES + 1024) / 4 * 4)
#define SEND_BUFFER 1024
#define FIFO_THRESHOLD 32      /* of 128; the default of 120 leaves 40 us at 2 Mbaud */
#define USB_SILENCE_US 2000000 /* so that noise on an open UART pin cannot spoil packets from USB */

static pb_link in_use = PB_LINK_UART;
static int64_t usb_heard_at_us;

void link_init(void)
{
    const uart_config_t config = {
        .baud_rate = CONFIG_PB_BAUD,
        .data_bits = UART_DATA_8_BITS,
        .parity = UART_PARITY_DISABLE,
        .stop_bits = UART_STOP_BITS_1,
        .flow_ctrl = UART_HW_FLOWCTRL_DISABLE,
        .source_clk = UART_SCLK_DEFAULT,
    };
    ESP_ERROR_CHECK(uart_driver_install(UART_NUM_0, RECEIVE_BUFFER, SEND_BUFFER, 0, NULL, 0));
    ESP_ERROR_CHECK(uart_param_config(UART_NUM_0, &config));
    /* With no console, newer bootloaders take the UART off its pins. */
    ESP_ERROR_CHECK(uart_set_pin(UART_NUM_0, U0TXD_GPIO_NUM, U0RXD_GPIO_NUM, UART_PIN_NO_CHANGE, UART_PIN_NO_CHANGE));
    ESP_ERROR_CHECK(uart_set_rx_full_threshold(UART_NUM_0, FIFO_THRESHOLD));
#if SOC_USB_SERIAL_JTAG_SUPPORTED
    usb_serial_jtag_driver_config_t usb = {.tx_buffer_size = SEND_BUFFER, .rx_buffer_size = RECEIVE_BUFFER};
    ESP_ERROR_CHECK(usb_serial_jtag_driver_install(&usb));
#endif
}

pb_link link_in_use(void) { return in_use; }

static int read_usb(uint8_t *buffer, size_t capacity, TickType_t wait)
{
#if SOC_USB_SERIAL_JTAG_SUPPORTED
    return usb_serial_jtag_read_bytes(buffer, capacity, wait);
#else
    (void)buffer, (void)capacity, (void)wait;
    return 0;
#endif
}

static int read_uart(uint8_t *buffer, size_t capacity, TickType_t wait)
{
    /* The driver waits for all that is asked of it, so ask for what is there, or else for one byte. */
    size_t ready = 0;
    uart_get_buffered_data_len(UART_NUM_0, &ready);
    return uart_read_bytes(UART_NUM_0, buffer, ready == 0 ? 1 : ready < capacity ? ready : capacity, wait);
}

size_t link_read(uint8_t *buffer, size_t capacity, bool may_sleep)
{
    int count = read_usb(buffer, capacity, may_sleep && in_use == PB_LINK_USB);
    if (count > 0) {
        in_use = PB_LINK_USB, usb_heard_at_us = esp_timer_get_time();
        return (size_t)count;
    }
    count = read_uart(buffer, capacity, may_sleep && in_use == PB_LINK_UART);
    if (count > 0 && esp_timer_get_time() - usb_heard_at_us > USB_SILENCE_US) in_use = PB_LINK_UART;
    return count > 0 && in_use == PB_LINK_UART ? (size_t)count : 0;
}

void link_write(const uint8_t *bytes, size_t size)
{
#if SOC_USB_SERIAL_JTAG_SUPPORTED
    if (in_use == PB_LINK_USB) {
        usb_serial_jtag_write_bytes(bytes, size, 0);
        return;
    }
#endif
    uart_write_bytes(UART_NUM_0, bytes, size);
}
