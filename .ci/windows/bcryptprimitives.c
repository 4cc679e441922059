/* Wine 8 lacks this library, from which std takes its random numbers. */

char SystemFunction036(void *buffer, unsigned long length); /* RtlGenRandom */

int ProcessPrng(void *buffer, unsigned long long length) {
    return SystemFunction036(buffer, length);
}
