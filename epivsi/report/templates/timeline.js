// The slider over some days, and the button that plays them.

class Timeline {
  constructor(root, numbered, onDay) {
    const [button, slider, output] = [".play", ".time input", ".time output"].map((selector) => root.querySelector(selector));
    Object.assign(this, { button, slider, output, numbered, onDay, timer: 0, looping: false });
    slider.oninput = () => onDay(this.days[slider.value]);
    // A slider jumps to a finger at once. If the browser then takes the touch for a scroll, go back.
    slider.onpointerdown = () => (this.touched = this.day);
    slider.onpointercancel = () => onDay(this.touched);
    button.onclick = () => {
      this.play(!this.timer);
      onDay(this.day);
    };
  }

  // Goes to the nearest of `days`, and returns it. The track is grey after the day `informed`.
  set(days, wanted, informed = Infinity) {
    const { slider } = this, known = days.filter((day) => day <= informed).length;
    slider.max = days.length - 1;
    slider.value = nearest(days, wanted);
    Object.assign(this, { days, day: days[slider.value] });
    slider.parentNode.style.setProperty("--informed", known < days.length ? (known - 0.5) / (days.length - 1 || 1) : 2);
    slider.ariaValueText = this.output.textContent = dateText(this.day, this.numbered);
    return this.day;
  }

  play(on) {
    const ended = () => this.day === this.days.at(-1);
    const step = () => {
      if (ended() && !this.looping) this.button.click();
      else this.onDay(this.days[(Number(this.slider.value) + 1) % this.days.length]);
    };
    clearInterval(this.timer);
    if (on && ended()) this.onDay(this.days[0]);
    this.timer = on ? setInterval(step, Math.min(Math.max(8000 / this.days.length, 40), 700)) : 0;
    this.button.textContent = on ? "Pause" : "Play";
  }
}
