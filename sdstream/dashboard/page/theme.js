// Light or dark: the system's choice, until the user makes another.

const system = matchMedia("(prefers-color-scheme: dark)");
const root = document.documentElement;
const systemTheme = () => (system.matches ? "dark" : "light");

function apply() {
  root.dataset.theme = localStorage.getItem("theme") ?? systemTheme();
  dispatchEvent(new Event("themechange"));
}

document.getElementById("theme").onclick = () => {
  const other = root.dataset.theme === "dark" ? "light" : "dark";
  if (other === systemTheme()) localStorage.removeItem("theme");
  else localStorage.setItem("theme", other);
  apply();
};
system.onchange = apply;
apply();

/** The present value of a colour from base.css, for drawings that cannot use CSS. */
export const colour = (name) => getComputedStyle(root).getPropertyValue(`--${name}`).trim();
