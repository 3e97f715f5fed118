idf_component_register(
    SRCS main.c lines.c link.c pins.c ../core/pb_node.c ../core/pb_packet.c
    INCLUDE_DIRS . ../core
    PRIV_REQUIRES esp_driver_gpio esp_driver_rmt esp_driver_uart esp_driver_usb_serial_jtag esp_timer
)
