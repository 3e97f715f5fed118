/* Which pins may carry pixels. */
#include <stdlib.h>

#include "board.h"
#include "driver/gpio.h"
#include "esp_private/esp_gpio_reserve.h"
#include "soc/uart_pins.h"

#define PINS(first, last) ((2ull << (last)) - (1ull << (first)))

#if CONFIG_IDF_TARGET_ESP32
#define FLASH_PINS PINS(6, 11)
#define USB_PINS 0ull
#elif CONFIG_IDF_TARGET_ESP32S3
#define FLASH_PINS PINS(26, 32)
#define USB_PINS PINS(19, 20)
#else
#define FLASH_PINS PINS(11, 17)
#define USB_PINS PINS(18, 19)
#endif

static uint64_t flash_pins = FLASH_PINS;

void pins_init(uint8_t defaults[PB_MAX_CHAINS])
{
    /* Some modules have their flash or PSRAM on further pins, which ESP-IDF reserves as it starts. */
    for (unsigned gpio = 0; gpio < SOC_GPIO_PIN_COUNT; gpio++)
        if (esp_gpio_is_reserved(1ull << gpio)) flash_pins |= 1ull << gpio;

    unsigned count = 0;
    for (const char *at = CONFIG_PB_PINS; *at && count < LINES;) {
        char *end;
        long gpio = strtol(at, &end, 10);
        if (end != at) defaults[count++] = gpio >= 0 && gpio < PB_NO_PIN ? (uint8_t)gpio : PB_NO_PIN;
        at = *end ? end + 1 : end;
    }
    while (count < PB_MAX_CHAINS) defaults[count++] = PB_NO_PIN;
}

pb_pin_use pins_use(unsigned gpio)
{
    if (gpio >= SOC_GPIO_PIN_COUNT || !(SOC_GPIO_VALID_OUTPUT_GPIO_MASK >> gpio & 1)) return PB_PIN_MISSING;
    if (gpio == U0TXD_GPIO_NUM || gpio == U0RXD_GPIO_NUM) return PB_PIN_UART;
    return USB_PINS >> gpio & 1 ? PB_PIN_USB : flash_pins >> gpio & 1 ? PB_PIN_FLASH : PB_PIN_FREE;
}
