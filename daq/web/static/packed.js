// The data that a report carries in itself: JSON, compressed, in base 64.

export async function unpack(number) {
  const text = document.querySelectorAll('script[type="application/gzip"]')[number].textContent;
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}
