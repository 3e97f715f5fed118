/* The least that a receiver can do: read packets in batches, and copy their levels.
 *
 * floor PROTOCOL [BYTES]
 * With BYTES, it also sends that much on as DDP once the universe that completes it has come.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { BATCH = 64, UNIVERSE = 510, DDP_PAYLOAD = 1440, SINK_PORT = 20000 };

unsigned char levels[4096 * UNIVERSE];

static void forward(int fd, long bytes)
{
    struct sockaddr_in sink = {AF_INET, htons(SINK_PORT), {htonl(INADDR_LOOPBACK)}, {0}};
    for (long at = 0; at < bytes; at += DDP_PAYLOAD) {
        long size = bytes - at < DDP_PAYLOAD ? bytes - at : DDP_PAYLOAD;
        unsigned char packet[10 + DDP_PAYLOAD] = {0x40 | (at + size == bytes), 0, 0x0B, 1, 0, at >> 16, at >> 8, at, size >> 8, size};
        memcpy(packet + 10, levels + at, size);
        sendto(fd, packet, 10 + size, 0, (void *)&sink, sizeof sink);
    }
}

int main(int argc, char **argv)
{
    int ddp = !strcmp(argv[1], "ddp"), artnet = !strcmp(argv[1], "artnet"), header = ddp ? 10 : artnet ? 18 : 126;
    int fd = socket(AF_INET, SOCK_DGRAM, 0), buffer = 4 << 20;
    long bytes = argc > 2 ? atol(argv[2]) : 0;
    struct sockaddr_in address = {AF_INET, htons(ddp ? 4048 : artnet ? 6454 : 5568), {htonl(INADDR_LOOPBACK)}, {0}};
    setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &buffer, sizeof buffer);
    if (bind(fd, (void *)&address, sizeof address)) return perror("bind"), 1;

    static unsigned char packets[BATCH][1500];
    static struct iovec vectors[BATCH];
    static struct mmsghdr messages[BATCH];
    for (int i = 0; i < BATCH; i++) {
        vectors[i] = (struct iovec){packets[i], sizeof packets[i]};
        messages[i].msg_hdr = (struct msghdr){.msg_iov = &vectors[i], .msg_iovlen = 1};
    }
    fputs("ready\n", stderr);
    for (;;) {
        int count = recvmmsg(fd, messages, BATCH, MSG_WAITFORONE, NULL);
        for (int i = 0; i < count; i++) {
            const unsigned char *p = packets[i];
            long universe = artnet ? p[15] << 8 | p[14] : p[113] << 8 | p[114];
            long at = ddp ? p[5] << 16 | p[6] << 8 | p[7] : (universe - 1) * UNIVERSE;
            long size = ddp ? (long)messages[i].msg_len - header : UNIVERSE;
            if (at < 0 || size < 0 || messages[i].msg_len <= (unsigned)header || at + size > (long)sizeof levels) continue;
            memcpy(levels + at, p + header, size);
            if (at < bytes && at + size >= bytes) forward(fd, bytes);
        }
    }
}
