idf_component_register(
    SRCS main.c lines.c link.c ../core/pb_node.c ../core/pb_packet.c
    INCLUDE_DIRS . ../core
    PRIV_REQUIRES driver esp_timer
)
