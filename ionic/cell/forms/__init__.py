"""The paper's cell with a user's own forms of phi_ci, phi_cd and T_close. docs/forms.md describes them."""
