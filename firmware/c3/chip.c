/* Clocks, watchdogs and the time. The image takes the place of ESP-IDF's bootloader, and sets the chip up as that does. */
#include "board.h"

#define RTC_OPTIONS0 REG(0x60008000)
#define RTC_ANA_CONF REG(0x60008034)
#define RTC_RESET_STATE REG(0x60008038)
#define RTC_WDTCONFIG0 REG(0x60008090)
#define RTC_WDTWPROTECT REG(0x600080A8)
#define RTC_SWD_CONF REG(0x600080AC)
#define RTC_SWD_WPROTECT REG(0x600080B0)
#define RTC_BROWN_OUT REG(0x600080D8)
#define RTC_FIB_SEL REG(0x6000810C)
#define EFUSE_RD_MAC_SPI_SYS_3 REG(0x60008850)
#define EFUSE_RD_MAC_SPI_SYS_5 REG(0x60008858)
#define I2C_MST_ANA_CONF0 REG(0x6000E040)
#define I2C_MST_ANA_CONFIG REG(0x6000E044)
#define TIMG0_WDTCONFIG0 REG(0x6001F048)
#define TIMG0_WDTCONFIG1 REG(0x6001F04C)
#define TIMG0_WDTCONFIG2 REG(0x6001F050)
#define TIMG0_WDTFEED REG(0x6001F060)
#define TIMG0_WDTWPROTECT REG(0x6001F064)
#define TIMG0_REGCLK REG(0x6001F0FC)
#define SYSTIMER_CONF REG(0x60023000)
#define SYSTIMER_UNIT0_OP REG(0x60023004)
#define SYSTIMER_UNIT0_VALUE_HI REG(0x60023040)
#define SYSTIMER_UNIT0_VALUE_LO REG(0x60023044)
#define SYSTEM_CPU_PER_CONF REG(0x600C0008)
#define SYSTEM_SYSCLK_CONF REG(0x600C0058)

#define WDT_KEY 0x50D83AA1u
#define SWD_KEY 0x8F1D312Au
#define WATCHDOG_MS 250u

/* The analogue registers lie on an internal bus that only the mask ROM knows how to drive. */
#define rom_i2c_write ((void (*)(uint8_t block, uint8_t host, uint8_t reg, uint8_t value))0x4000195C)
#define rom_i2c_write_bits \
    ((void (*)(uint8_t block, uint8_t host, uint8_t reg, uint8_t msb, uint8_t lsb, uint8_t value))0x40001960)
enum { I2C_ULP = 0x61, I2C_BBPLL = 0x66, I2C_BIAS = 0x6A };

static void set_bits(volatile uint32_t *reg, uint32_t bits, bool on) { *reg = on ? *reg | bits : *reg & ~bits; }

/* bootloader_hardware_init, bootloader_ana_reset_config: early revisions reset themselves without these. */
static void work_around_errata(void)
{
    uint32_t high = EFUSE_RD_MAC_SPI_SYS_5;
    unsigned revision = (high >> 24 & 3) * 100 + (high >> 23 & 1) * 8 + (EFUSE_RD_MAC_SPI_SYS_3 >> 18 & 7);
    if (revision < 3) {
        rom_i2c_write_bits(I2C_ULP, 0, 0, 4, 4, 1);   /* IR_FORCE_XPD_IPH */
        rom_i2c_write_bits(I2C_BIAS, 0, 1, 3, 0, 12); /* DREG_1P1_PVT */
    }
    RTC_FIB_SEL &= ~(BIT(0) | BIT(1) | BIT(2));       /* software decides on the three analogue resets */
    set_bits(&RTC_BROWN_OUT, BIT(28), revision >= 2); /* ANA_RST_EN */
    set_bits(&RTC_ANA_CONF, BIT(20), revision >= 3);  /* GLITCH_RST_EN */
}

/* bootloader_super_wdt_auto_feed, bootloader_config_wdt, wdt_hal_init. Only timer group 0's is left to bite. */
static void set_up_watchdogs(void)
{
    RTC_SWD_WPROTECT = SWD_KEY;
    RTC_SWD_CONF |= BIT(31); /* AUTO_FEED_EN */
    RTC_SWD_WPROTECT = 0;

    RTC_WDTWPROTECT = WDT_KEY;
    RTC_WDTCONFIG0 &= ~(BIT(31) | BIT(12)); /* EN, FLASHBOOT_MOD_EN */
    RTC_WDTWPROTECT = 0;

    const uint32_t enable = BIT(31), reset_the_system = 3u << 29, update = BIT(22), use_crystal = BIT(21);
    const uint32_t longest_reset_pulses = 7u << 18 | 7u << 15;
    SYSTEM_PERIP_CLK_EN0 |= BIT(13);
    TIMG0_WDTWPROTECT = WDT_KEY;
    TIMG0_REGCLK |= BIT(29); /* WDT_CLK_IS_ACTIVE */
    TIMG0_WDTCONFIG0 = reset_the_system | use_crystal | longest_reset_pulses; /* and FLASHBOOT_MOD_EN off */
    TIMG0_WDTCONFIG1 = CRYSTAL_HZ / 1000 << 16;
    TIMG0_WDTCONFIG2 = WATCHDOG_MS;
    TIMG0_WDTCONFIG0 |= update;
    TIMG0_WDTFEED = 1;
    TIMG0_WDTCONFIG0 |= enable;
    TIMG0_WDTCONFIG0 |= update;
    TIMG0_WDTWPROTECT = 0;
}

/* rtc_clk_init, clk_ll_bbpll_set_config: 480 MHz from a 40 MHz crystal. */
static void start_pll(void)
{
    I2C_MST_ANA_CONFIG |= 0x3FFu << 8;
    I2C_MST_ANA_CONFIG &= ~BIT(17);                 /* open the bus to the PLL alone */
    RTC_OPTIONS0 &= ~(BIT(6) | BIT(8) | BIT(10));   /* its three FORCE_PD */
    SYSTEM_CPU_PER_CONF |= BIT(2);                  /* PLL_FREQ_SEL */
    I2C_MST_ANA_CONF0 &= ~BIT(2);                   /* start calibrating */
    I2C_MST_ANA_CONF0 |= BIT(3);
    rom_i2c_write(I2C_BBPLL, 0, 4, 0x6B);           /* MODE_HF */
    rom_i2c_write(I2C_BBPLL, 0, 2, 5 << 4);         /* DCHGP, and REF_DIV 0 */
    rom_i2c_write(I2C_BBPLL, 0, 3, 8);              /* DIV_7_0 */
    rom_i2c_write_bits(I2C_BBPLL, 0, 5, 2, 0, 0);   /* DR1 */
    rom_i2c_write_bits(I2C_BBPLL, 0, 5, 6, 4, 0);   /* DR3 */
    rom_i2c_write(I2C_BBPLL, 0, 6, 2 << 6 | 1 << 4 | 3); /* DLREF_SEL, DHREF_SEL, DCUR */
    rom_i2c_write_bits(I2C_BBPLL, 0, 9, 1, 0, 2);   /* VCO_DBIAS */
    rom_i2c_write_bits(I2C_BBPLL, 0, 6, 5, 4, 2);   /* DHREF_SEL */
    rom_i2c_write_bits(I2C_BBPLL, 0, 6, 7, 6, 1);   /* DLREF_SEL */
}

/* rtc_clk_cpu_freq_set_config. 80 MHz is the bootloader's speed; for 160 ESP-IDF first tunes the core's voltage. */
static void run_at_80_mhz(void)
{
    const uint32_t source = 3u << 10, pll = 1u << 10;
    if ((SYSTEM_SYSCLK_CONF & source) != pll) start_pll();
    SYSTEM_CPU_PER_CONF &= ~3u;    /* CPUPERIOD_SEL */
    SYSTEM_SYSCLK_CONF &= ~0x3FFu; /* PRE_DIV_CNT */
    SYSTEM_SYSCLK_CONF = (SYSTEM_SYSCLK_CONF & ~source) | pll;
}

void chip_init(void)
{
    work_around_errata();
    set_up_watchdogs();
    run_at_80_mhz();
    SYSTEM_PERIP_CLK_EN0 |= BIT(29); /* systimer_hal_init */
    SYSTEM_PERIP_RST_EN0 &= ~BIT(29);
    SYSTIMER_CONF |= BIT(31) | BIT(30); /* CLK_EN, UNIT0_WORK_EN */
}

/* soc_reset_reason_t. The RTC watchdog is left out: flashing tools use it to start the chip. */
pb_boot chip_boot(void)
{
    uint32_t cause = RTC_RESET_STATE & 0x3F;
    return cause == 0x07 || cause == 0x0B ? PB_CRASHED : cause == 0x0F || cause == 0x17 ? PB_BROWNED_OUT : PB_STARTED;
}

void chip_feed_watchdog(void)
{
    TIMG0_WDTWPROTECT = WDT_KEY;
    TIMG0_WDTFEED = 1;
    TIMG0_WDTWPROTECT = 0;
}

/* systimer_hal_get_counter_value */
uint32_t chip_ticks(void)
{
    SYSTIMER_UNIT0_OP |= BIT(30);
    while (!(SYSTIMER_UNIT0_OP & BIT(29))) continue;
    return SYSTIMER_UNIT0_VALUE_LO;
}

uint64_t chip_now_us(void)
{
    uint32_t low = chip_ticks();
    return ((uint64_t)SYSTIMER_UNIT0_VALUE_HI << 32 | low) / TICKS_A_US;
}
