function value = physconst(name)
% Return a physical constant in SI units.
names = {'LightSpeed', 'Boltzmann', 'EarthRadius'};
values = [299792458, 1.380649e-23, 6371000];
value = values(strcmp(validatestring(name, names, 'physconst'), names));
end
