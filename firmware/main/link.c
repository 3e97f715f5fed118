/* The link to the bridge: UART 0, or native USB. */
#include "board.h"
#include "esp_err.h"
#include "freertos/FreeRTOS.h"
#include "sdkconfig.h"

/* Both drivers drop input silently when full. The bridge sends one packet at a time, so this is enough. */
#define RECEIVE_BUFFER ((CONFIG_PB_MAX_BYTES + 1024) / 4 * 4)
#define SEND_BUFFER 1024

#if CONFIG_PB_LINK_USB

#include "driver/usb_serial_jtag.h"

void link_init(void)
{
    usb_serial_jtag_driver_config_t config = {.tx_buffer_size = SEND_BUFFER, .rx_buffer_size = RECEIVE_BUFFER};
    ESP_ERROR_CHECK(usb_serial_jtag_driver_install(&config));
}

size_t link_read(uint8_t *buffer, size_t capacity, bool may_sleep)
{
    int count = usb_serial_jtag_read_bytes(buffer, capacity, may_sleep ? 1 : 0);
    return count > 0 ? (size_t)count : 0;
}

void link_write(const uint8_t *bytes, size_t size) { usb_serial_jtag_write_bytes(bytes, size, 0); }

#else

#include "driver/uart.h"

#define FIFO_THRESHOLD 32 /* of 128; the default of 120 leaves 40 us at 2 Mbaud */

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
    ESP_ERROR_CHECK(uart_set_rx_full_threshold(UART_NUM_0, FIFO_THRESHOLD));
}

size_t link_read(uint8_t *buffer, size_t capacity, bool may_sleep)
{
    /* The driver waits for all that is asked of it, so ask for what is there, or else for one byte. */
    size_t ready = 0;
    uart_get_buffered_data_len(UART_NUM_0, &ready);
    size_t wanted = ready == 0 ? 1 : ready < capacity ? ready : capacity;
    int count = uart_read_bytes(UART_NUM_0, buffer, wanted, may_sleep ? 1 : 0);
    return count > 0 ? (size_t)count : 0;
}

void link_write(const uint8_t *bytes, size_t size) { uart_write_bytes(UART_NUM_0, bytes, size); }

#endif
