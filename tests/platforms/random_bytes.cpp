// bcryptprimitives.dll, which Windows has and Wine 8 lacks. Typer loads it, through pydantic.
extern "C" unsigned char SystemFunction036(void* bytes, unsigned long count);  // RtlGenRandom

extern "C" __declspec(dllexport) int ProcessPrng(void* bytes, unsigned long long count) {
  return SystemFunction036(bytes, count);
}
